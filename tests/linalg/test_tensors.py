import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import special_ortho_group

from matrixid.linalg import tensors

seeded = settings(derandomize=True, deadline=None, max_examples=60)
LOW, HIGH = 0.5, 3.0


@st.composite
def symmetric(draw, dim):
    """Eigenvalues are often repeated, nearly repeated, or on a bound."""
    special = st.sampled_from([-1.0, LOW, 1.0, 1.0 + 1e-13, HIGH, 5.0])
    values = draw(st.lists(special | st.floats(-6, 6), min_size=dim, max_size=dim))
    vectors = special_ortho_group.rvs(dim, random_state=draw(st.integers(0, 99)))
    return (vectors * values @ vectors.T)[None]


pairs = st.sampled_from([2, 3]).flatmap(lambda dim: st.tuples(symmetric(dim), symmetric(dim)))


@seeded
@given(pairs)
def test_projection_is_admissible_and_idempotent(pair):
    projected = tensors.project(pair[0], LOW, HIGH)
    expected = np.linalg.eigvalsh(pair[0]).clip(LOW, HIGH)
    assert np.linalg.eigvalsh(projected) == pytest.approx(expected, abs=1e-12)
    assert tensors.project(projected, LOW, HIGH) == pytest.approx(projected, abs=1e-12)


@seeded
@given(pairs)
def test_projection_is_non_expansive_and_nearest(pair):
    a, b = pair
    near_a, near_b = (tensors.project(each, LOW, HIGH) for each in pair)
    assert np.linalg.norm(near_a - near_b) <= np.linalg.norm(a - b) + 1e-12
    assert np.vdot(a - near_a, near_b - near_a) <= 1e-11


@seeded
@given(pairs)
def test_exp_log_and_the_derivative_agree_with_scipy(pair):
    S, H = pair[0] / 2, pair[1]
    assert tensors.exp(S)[0] == pytest.approx(expm(S[0]), abs=1e-11)
    assert tensors.log(tensors.exp(S)) == pytest.approx(S, abs=1e-11)
    frame, (values, vectors) = tensors.basis(S.shape[1]), tensors.eigen(S)
    blocks = tensors.derivative(vectors, tensors.exp_slopes(values), frame)
    found = tensors.to_matrices(tensors.times(blocks, tensors.to_coordinates(H, frame)), frame)
    assert found[0] == pytest.approx(expm(S[0] + 1e-20j * H[0]).imag / 1e-20, abs=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["tensor", "diagonal", "isotropic"])
def test_coordinates_keep_the_frobenius_norm(dim, kind):
    frame = tensors.basis(dim, kind)
    assert np.einsum("aij,bij->ab", frame, frame) == pytest.approx(np.eye(len(frame)))


@pytest.mark.parametrize("degrees", [-60, 0, 30, 90])
def test_principal_axes(degrees):
    along = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    values, direction, angle = tensors.principal_axes(np.eye(2) + 3 * np.outer(along, along))
    assert values == pytest.approx([4, 1])
    assert direction == pytest.approx(along)
    assert angle == pytest.approx(degrees)
