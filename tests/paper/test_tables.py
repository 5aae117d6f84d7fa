import csv
from functools import cache

import numpy as np
import pytest
from PIL import Image
from support import matrixid
from typer.testing import CliRunner

from matrixid import InputError, paper
from matrixid.cli.app import app

#: Γ at levels 12, 24, 48 and 96, from an independent implementation in NumPy.
REFERENCE = {
    (1, "printed"): [4.111, 4.128, 4.134, 4.135],
    (2, "printed"): [2.680, 2.677, 2.665, 2.667],
    (1, "tabulated"): [1.407e-4, 1.711e-5, 2.118e-6, 2.640e-7],
    (2, "tabulated"): [1.344e-4, 1.686e-5, 2.109e-6, 2.637e-7],
    (1, "blind"): [0.530, 0.265, 0.133, 0.066],
    (2, "blind"): [4.63, 4.53, 4.49, 4.48],
}


@cache
def coarse(example, variant):
    return paper.reproduce(example, variant, [12, 24])


def run(words, out):
    return CliRunner().invoke(app, ["paper", *words.split(), "--out", out], catch_exceptions=False)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("choice", REFERENCE)
def test_coefficient_errors_agree_with_an_independent_implementation(choice):
    assert coarse(*choice)["coefficient_l2"] == pytest.approx(REFERENCE[choice][:2], rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("choice", REFERENCE)
def test_fine_levels_agree_too(choice):
    table = paper.reproduce(*choice, [48, 96])
    assert table["coefficient_l2"] == pytest.approx(REFERENCE[choice][2:], rel=0.03)


def test_blind_example_1_has_order_one_and_is_certified_up_to_level_96():
    table = paper.reproduce(1, "blind")
    assert table["level"] == [6, 12, 24, 48, 96]
    assert table["order_coefficient_l2"][1:] == pytest.approx([1] * 4, abs=0.1)
    assert max(table["relative_gap"]) < 1e-6
    assert max(table["iterations"]) < 30


@pytest.mark.parametrize("example", [1, 2])
def test_the_tabulated_error_is_set_by_the_pull_toward_the_truth(example):
    row = coarse(example, "tabulated").rows[-1]
    alpha, beta = 1 / 3, 100 * 500 * row["rho"] / 1501
    assert row["coefficient_l2"] == pytest.approx(beta * row["tolerance"] / alpha, rel=1e-3)
    assert row["coefficient_l2"] == pytest.approx(row["paper_coefficient_l2"], rel=0.02)
    assert row["paper_order_coefficient_l2"] == pytest.approx([3.0011, 2.9728][example - 1], 1e-4)


def test_state_errors_are_the_noise_where_the_readings_are_fitted():
    row = coarse(1, "blind").rows[-1]
    noise = {"state_l2": (8 / 3) ** 0.5, "state_seminorm": 8**0.5, "state_h1": (32 / 3) ** 0.5}
    for name, norm in noise.items():
        assert row[name] == pytest.approx(norm / 24, rel=1e-3)
    assert row["delta"] == pytest.approx(row["state_h1"], rel=1e-3)


def test_states_against_the_exact_one_have_the_orders_of_interpolation():
    row = coarse(2, "tabulated").rows[-1]
    assert row["order_state_l2_exact"] == pytest.approx(2, abs=0.02)
    assert row["order_state_h1_exact"] == pytest.approx(1, abs=0.02)
    assert row["state_l2"] < 1e-3 * row["state_l2_exact"]


@pytest.mark.parametrize("variant", ["printed", "tabulated", "blind"])
def test_runs_with_the_truth_as_prior_say_so(variant):
    table, cheats = coarse(1, variant), variant != "blind"
    assert table["truth_as_prior"] == [cheats] * 2
    for text in (repr(table), table._repr_html_()):
        assert ("not identification errors" in text) == cheats


def test_the_command_writes_tables_and_figures_and_keeps_other_files(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    assert run("--example 2 --variant tabulated --levels 6 4 6", tmp_path).exit_code == 0
    table, steps = rows(tmp_path / "table.csv"), rows(tmp_path / "iterations.csv")
    assert [row["level"] for row in table] == ["4", "6"]
    assert [row["paper_state_seminorm"] for row in table] == ["", "0.00021247"]
    assert [int(row["iteration"]) for row in steps] == [50, 100, 200, 300, 400, 500]
    assert steps[-1]["coefficient_l2"] == table[-1]["coefficient_l2"] != steps[0]["coefficient_l2"]
    parts = ("state", "coefficient", "iterate-50")
    for name in ["errors", *(f"example-2-tabulated-{part}" for part in parts)]:
        assert len(Image.open(tmp_path / f"{name}.png").getcolors(10**6)) > 300

    run("--example 1 --variant blind --levels 4 --no-report", tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"mine.txt", "table.csv"}


@pytest.mark.parametrize("variant", ["blind", pytest.param("tabulated", marks=pytest.mark.slow)])
def test_two_ranks_give_the_same_table(tmp_path, variant):
    words = ["--example", 2, "--variant", variant, "--levels", 2, 12]
    done = matrixid("paper", *words, "--no-report", "--out", tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(f"Example 2, {variant}.") == 1
    row, serial = rows(tmp_path / "table.csv")[1], coarse(2, variant).rows[0]
    for name in ("tolerance", "coefficient_l2", "coefficient_max", "state_l2", "state_h1"):
        assert np.isclose(float(row[name]), serial[name], rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--example 3", "Give 1 or 2"),
        ("--variant blnd", "Did you mean 'blind'"),
        ("--levels 6 1", "whole numbers from 2"),
        ("--levels 10000000", "too fine"),
        ("12", "Put --levels before it"),
        ("--study theorems", "Did you mean 'theorems-"),
        ("--study theorems-2d --example 2", "takes no --example"),
        ("--study experiments --levels 6 12", "Give one level"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        run(words, tmp_path / "out")
    assert not (tmp_path / "out").exists()
