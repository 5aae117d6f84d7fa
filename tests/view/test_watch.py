"""Drawing as the iteration goes: to an animation on two ranks, and in a real window."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageSequence
from support import run_python

STEPS = """
import sys
import matrixid
from mpi4py import MPI
from dolfinx import fem, mesh
from matrixid.inverse.records import Progress, Step

square = mesh.create_unit_square(MPI.COMM_WORLD, 6, 6)
Q = fem.Function(fem.functionspace(square, ("DG", 0, (2, 2))))

def step(k, last):
    sign = -1 if k == last else 1
    Q.interpolate(lambda x: [2 + x[0], sign * (x[0] - 0.5), sign * (x[0] - 0.5), 2 + x[1]])
    return Progress(Step(k, 1.0, 1 / k, 0.0, 1.0, 1.0, 1.0, 1, 0.0), Q, None)
"""
HEADLESS = {key: value for key, value in os.environ.items() if key != "DISPLAY"}


def tilt(image):
    """Positive where q12, in the middle of the picture, is red on the right."""
    pixels = np.asarray(image.convert("RGB"), dtype=int)
    height, width, _ = pixels.shape
    left, right = pixels[height // 2, [int(0.43 * width), int(0.59 * width)]]
    return (right[0] - right[2]) - (left[0] - left[2])


def test_two_ranks_draw_one_silent_animation_that_ends_on_the_last_step(tmp_path):
    script = f"""{STEPS}
with matrixid.Watch(sys.argv[1]) as watch:
    for k in range(1, 12):
        watch(step(k, 11))
"""
    done = run_python("-c", script, tmp_path / "steps.gif", ranks=2, env=HEADLESS)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    tilts = [tilt(frame) for frame in ImageSequence.Iterator(Image.open(tmp_path / "steps.gif"))]
    assert len(tilts) == 10  # steps 1 to 8, 10 and 11
    assert min(tilts[:-1]) > 100
    assert tilts[-1] < -100


def test_a_failure_to_draw_does_not_stop_the_run(tmp_path, monkeypatch):
    monkeypatch.setenv("PYVISTA_OFF_SCREEN", "true")
    exec(STEPS, made := {})
    watch = made["matrixid"].Watch(tmp_path)  # a folder cannot take frames
    with pytest.warns(UserWarning, match="the run goes on") as caught:
        for k in (1, 2):
            watch(made["step"](k, 2))
    assert len(caught) == 1


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="xvfb-run is not on the PATH")
def test_with_a_display_the_steps_go_to_a_window(tmp_path):
    script = f"""{STEPS}
with matrixid.Watch() as watch:
    for k in (1, 2):
        watch(step(k, 2))
        watch._output.plotter.screenshot(f"{{k}}.png")
"""
    # A server that resets when the trial's process leaves may refuse the next one.
    command = [
        "xvfb-run",
        "-a",
        "-s",
        "-screen 0 1600x1000x24 -noreset",
        sys.executable,
        "-c",
        script,
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert tilt(Image.open(tmp_path / "1.png")) > 100
    assert tilt(Image.open(tmp_path / "2.png")) < -100
    assert not list(tmp_path.glob("*.gif"))
