"""Finding out whether pyvista can draw. VTK aborts where it cannot, so a child process tries."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

NO_OPENGL = (
    "pyvista found no OpenGL, so matplotlib drew the pictures. To get it, install EGL or OSMesa: "
    "on Debian or Ubuntu, apt install libegl1 libgl1-mesa-dri."
)
_CHOICE = "VTK_DEFAULT_OPENGL_WINDOW"
_TRIAL = """
import sys
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.AddRenderer(vtkRenderer())
window.Render()
if window.GetInitialized():
    print(window.GetClassName())
"""


@cache
def window_class() -> str | None:
    """The name of the VTK render window that works here, if any does."""
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=120,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    words = trial.stdout.split()
    return words[-1] if trial.returncode == 0 and words else None


def has_display() -> bool:
    """Whether a window can be opened."""
    if os.environ.get("PYVISTA_OFF_SCREEN", "").lower() == "true":
        return False
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        return False
    return window_class() not in (None, "vtkEGLRenderWindow", "vtkOSOpenGLRenderWindow")


@contextmanager
def quietly() -> Iterator[None]:
    """Go straight to the window that works, and drop what graphics drivers print as they load."""
    before = os.environ.get(_CHOICE)
    os.environ[_CHOICE] = window_class() or ""
    sys.stderr.flush()
    saved, sink = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(sink)
        if before is None:
            del os.environ[_CHOICE]
        else:
            os.environ[_CHOICE] = before
