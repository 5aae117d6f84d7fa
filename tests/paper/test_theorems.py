from mpi4py import MPI

import numpy as np
import pytest

from matrixid import InputError, paper
from matrixid.paper import studies
from matrixid.paper.examples import EXAMPLE_3D, EXAMPLES
from matrixid.paper.theorems import Theorems


@pytest.fixture(scope="module", params=[(2, [6, 12, 24]), (3, [3, 6])], ids=["2D", "3D"])
def study(request):
    return studies.theorems(*request.param, MPI.COMM_WORLD, lambda row: None)


def test_every_solve_is_certified(study):
    assert study.converged
    assert max(gap for table in study.shown for gap in table["relative_gap"]) < 1e-6


@pytest.mark.parametrize(("dim", "levels"), [(2, [6, 12, 24]), (3, [3, 6, 12])])
def test_minimisers_converge_at_fixed_weight_and_noise(dim, levels):
    table = Theorems(dim, levels, MPI.COMM_WORLD, lambda row: None).refinement()
    assert len({*zip(table["rho"], table["delta"], strict=True)}) == 1
    assert table["order"][-1] > 0.7


def test_minimisers_approach_the_solution_of_least_norm_and_no_other(study):
    table = study.shown[1]
    assert table["order"][-1] > 0.7  # the theorem promises ½
    assert table["other_error"][-1] > max(1.5, 1.5 * table["coefficient_error"][-1])


def test_the_error_stays_within_a_multiple_of_its_bound(study):
    table = study.shown[2]
    assert [row["order"] for row in table.rows if row["varied"] == "h"][-1] > 1.8
    # Where ρ leads, u − ū tends to ρ w, and w is ū. So ‖ū‖² in H1 is the multiple to expect.
    dim = table["dimension"][0]
    assert max(table["ratio"]) < (16 / 15) ** dim * (1 + 2.5 * dim)


def test_the_study_is_written_and_drawn(study, tmp_path):
    study.write_numbers(MPI.COMM_WORLD, tmp_path)
    study.draw(tmp_path)
    assert sorted(path.suffix for path in tmp_path.glob(f"{study.name}.*")) == [".csv", ".png"]


@pytest.mark.parametrize("example", [EXAMPLES[1], EXAMPLE_3D], ids=["2D", "3D"])
def test_the_other_solution_has_the_same_flux_and_a_larger_norm(example):
    x = np.random.default_rng(0).uniform(-1, 1, (example.dim, 500))
    slope = [example.state(x + 1e-30j * axis[:, None]).imag * 1e30 for axis in np.eye(example.dim)]
    other = Theorems(example.dim, [], MPI.COMM_WORLD, print).other_solution(x)
    fluxes = [np.einsum("ijn,jn->in", Q, slope) for Q in (other, example.truth(x))]
    assert np.allclose(*fluxes)
    assert np.allclose(fluxes[1], np.square(slope).sum(axis=0).clip(0.05) * slope)
    assert np.linalg.norm(other) > 1.05 * np.linalg.norm(example.truth(x))


def test_blind_example_2_fits_the_readings_with_a_smaller_tensor_than_the_truth():
    row = paper.reproduce(2, "blind", [12]).rows[0]
    assert row["state_h1"] < 1.01 * row["delta"]
    assert row["coefficient_norm"] < 0.75 * row["truth_norm"]


def test_example_2_needs_several_experiments():
    table = studies.experiments(16, MPI.COMM_WORLD, lambda row: None).shown[0]
    errors = dict(zip(table["experiments"], table["relative_error"], strict=True))
    assert errors[1] > 0.25
    assert errors[6] < 0.1
    with pytest.raises(InputError, match="from 1 to 6"):
        paper.inclusions_problem(7)
