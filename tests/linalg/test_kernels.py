"""The compiled loops agree with NumPy and SciPy, and their cache withstands faults."""

import numpy as np
import pytest
from dolfinx import jit
from scipy import sparse

from matrixid import SolveError
from matrixid.linalg import kernels, tensors
from matrixid.linalg.matrices import product, transposed_product

RANDOM = np.random.default_rng(0)


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Builds the edges' kernels in an empty cache."""
    monkeypatch.setattr(jit, "get_options", lambda: {"cache_dir": tmp_path / "cache"})
    return lambda: kernels.kernels.__wrapped__("edges", K=1)


def square_of_a_difference(edges):
    edges.products(1, [0, 1], [5, 2], [5, 2], out := np.empty(1))
    return out[0]


@pytest.mark.parametrize("width", [1, 3])
def test_sparse_products_take_any_layout(width):
    matrix = sparse.random_array((7, 5), density=0.5, format="csr", rng=0)
    x, y = RANDOM.normal(size=(width, 5)).T, RANDOM.normal(size=(14, width))[::2]
    assert product(matrix, x) == pytest.approx(matrix @ x)
    assert transposed_product(matrix, y) == pytest.approx(matrix.T @ y)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
def test_eigenvalues_hold_where_they_coincide_and_in_any_units(size, scale):
    axes = np.linalg.qr(RANDOM.normal(size=(4, size, size))).Q
    values = np.array([[1, 1, 1], [1, 1 + 1e-12, 2], [-1, 0, 1], [1e-6, 1, 1e6]])[:, :size]
    matrices = axes * values[:, None] @ axes.mT
    found, vectors = tensors.eigen(scale * matrices)
    assert found / scale == pytest.approx(values, abs=1e-9)
    assert tensors.compose(found, vectors) / scale == pytest.approx(matrices, abs=1e-8)


def test_a_matrix_with_nan_has_no_eigenvalues():
    assert np.isnan(tensors.eigen(np.array([[[1, np.nan], [np.nan, 1]]]))[0]).all()


def test_blocks_are_inverted():
    roots = RANDOM.normal(size=(5, 6, 9))
    assert tensors.invert(roots @ roots.mT) == pytest.approx(np.linalg.inv(roots @ roots.mT))


def test_a_result_is_never_written_into_a_copy():
    with pytest.raises(ValueError, match="copy"):
        kernels.kernels("edges", K=1).products(1, [0, 1], [5, 2], [5, 2], np.empty(1, np.float32))


def test_a_damaged_library_is_built_again(build, tmp_path, monkeypatch):
    build()
    (library,) = (tmp_path / "cache").glob("*.so")
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / library.name).write_bytes(b"damaged")
    monkeypatch.setattr(jit, "get_options", lambda: {"cache_dir": tmp_path / "other"})
    assert square_of_a_difference(build()) == 9


def test_a_cache_that_cannot_be_written_is_done_without(build, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    assert square_of_a_difference(build()) == 9


def test_a_missing_compiler_is_named(build, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(SolveError, match=r"no-such-compiler.*Set CC"):
        build()


def test_the_divided_differences_of_exp_do_not_cancel():
    gaps = np.array([1e-300, 1e-9, 3.9e-3, 4.1e-3, 1, 30])
    slopes = tensors.exp_slopes(np.column_stack([0 * gaps, gaps]))
    assert slopes[:, 0, 1] == pytest.approx(np.expm1(gaps) / gaps, rel=1e-12)
