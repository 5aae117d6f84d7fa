"""Judging a result against the truth of a demo with one tensor and named parameters."""

import json

import numpy as np
import pytest

from matrixid.cli.demos import inputs


def assert_finds_the_truth(name, folder):
    demo = inputs.script(name)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    (zone,) = summary["zones"]
    truth = demo.truth(np.zeros((3, 1)))[..., 0]
    assert np.linalg.eigvals(np.linalg.solve(truth, zone["Q"])) == pytest.approx(1, rel=0.02)
    found = {key: each["value"] for key, each in summary["parameters"].items()}
    assert found == pytest.approx(demo.PARAMETERS, rel=0.04)
    assert (folder / "report.html").exists()
