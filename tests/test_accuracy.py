import shutil

import pytest

from benchmarks import accuracy, cases


def test_the_measured_pumping_tests_meet_their_target(shared, tmp_path):
    assert cases.score(shared / "cases" / "lauswiesen", tmp_path, ranks=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["minimum", "fibres", "lauswiesen"])
def test_cases_meet_their_targets_on_three_ranks(shared, name, tmp_path):
    assert cases.score(shared / "cases" / name, tmp_path, ranks=3)


@pytest.mark.slow
def test_the_papers_step_reaches_the_reference_minimum(shared, tmp_path):
    case = shutil.copytree(
        shared / "cases" / "minimum", tmp_path / "minimum", copy_function=shutil.copyfile
    )
    shutil.copy(shared / "cases" / "score.py", tmp_path)
    with (case / "problem.toml").open("a") as file:
        file.write('\n[solver]\nmethod = "relaxed-gradient"\n')
    assert cases.score(case, tmp_path / "out", ranks=1)


@pytest.mark.slow
def test_the_automatic_weight_is_near_the_best():
    assert accuracy.weights()


@pytest.mark.slow
def test_intervals_cover_the_truth():
    low, high = accuracy.COVERAGE_TARGET
    assert all(low <= share <= high for share in accuracy.coverage().values())
