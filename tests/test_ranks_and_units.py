import numpy as np
import pytest
from ranks import run_on_ranks
from ranks_and_units import answers
from support import TESTS


@pytest.fixture(scope="module")
def plain():
    return answers()


def assert_same(found, plain):
    for name, expected in plain.items():
        distance = np.linalg.norm(found[name] - expected) / np.linalg.norm(expected)
        # Deviations are estimated from few samples, solved loosely.
        assert distance <= (0.15 if "deviation" in name else 0 if "readings" in name else 2e-3), (
            name
        )


@pytest.mark.parametrize(
    ("ranks", "names"),
    [(2, ()), (3, ("matern", "zones", "two cells")), pytest.param(3, (), marks=pytest.mark.slow)],
)
def test_any_number_of_ranks_gives_the_same_answer(ranks, names, plain, tmp_path):
    run_on_ranks(TESTS / "ranks_and_units.py", tmp_path / "found.npz", *names, ranks=ranks)
    asked = {key: each for key, each in plain.items() if key.startswith(names or "")}
    assert_same(np.load(tmp_path / "found.npz"), asked)


@pytest.mark.parametrize(
    "units",
    [
        {"length": 1e-6, "unit": 1e3},
        {"length": 80.0, "origin": (512_345.0, 5_378_901.0, 0.0)},
        {"size": 1e-12, "unit": 1e-4},
    ],
    ids=["micrometres", "UTM", "tiny Q"],
)
def test_any_units_give_the_same_answer(units, plain):
    assert_same(answers(**units), plain)
