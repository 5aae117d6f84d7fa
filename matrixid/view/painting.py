"""Rendering a panel's surface: by pyvista, or by matplotlib where there is no OpenGL."""

import atexit
import gc
from functools import cache
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from matrixid.view import opengl
from matrixid.view.panels import Panel
from matrixid.view.surfaces import Surface

_PIXELS = 840  # twice what is kept, which smooths the edges
_AZIMUTH, _ELEVATION = np.radians([-58, 27])
_RIGHT = np.array([-np.sin(_AZIMUTH), np.cos(_AZIMUTH), 0])
_TOWARD = np.append(np.cos(_ELEVATION) * np.cross(_RIGHT, [0, 0, 1])[:2], np.sin(_ELEVATION))
#: The oblique camera's directions: right, up, and toward the viewer.
OBLIQUE = np.array([_RIGHT, np.cross(_TOWARD, _RIGHT), _TOWARD])
#: The same from below and behind, which sees the other three faces of a box.
_UPWARD = OBLIQUE * [[-1], [1], [-1]]


def camera(panel: Panel) -> tuple[NDArray, float]:
    """The camera's directions, and half the side of the square that it sees."""
    if panel.surface.is_flat:
        return np.eye(3), 0.5
    return _UPWARD if panel.from_below else OBLIQUE, (
        abs(OBLIQUE[:2]) @ panel.surface.sides
    ).max() / 2


def paint(panel: Panel) -> NDArray:
    """What the camera sees, in RGBA."""
    render = _by_pyvista if plotter() else _by_matplotlib
    return np.asarray(Image.fromarray(render(panel)).reduce(2))


def notes() -> list[str]:
    return [] if plotter() else [opengl.NO_OPENGL]


def plotter() -> Any:
    """One off-screen plotter for all panels, since each new one compiles its shaders again."""
    if (kept := _kept_plotter()) and kept.render_window is None:  # by pyvista.close_all()
        _kept_plotter.cache_clear()
    return _kept_plotter()


def _release() -> None:
    """Plotters that outlive their module print errors as they are collected."""
    import pyvista

    _kept_plotter.cache_clear()
    pyvista.close_all()
    gc.collect()


@cache
def _kept_plotter() -> Any:
    if opengl.window_class() is None:
        return None
    with opengl.quietly():
        try:
            import pyvista

            theme = pyvista.themes.DocumentTheme()
            made = pyvista.Plotter(
                off_screen=True, notebook=False, window_size=[_PIXELS] * 2, theme=theme
            )
        except ImportError:
            return None
    made.disable_anti_aliasing()
    made.enable_parallel_projection()
    atexit.register(_release)
    return made


def add_surface(to: Any, panel: Panel) -> None:
    """Put a panel's coloured surface on a pyvista plotter."""
    import pyvista

    surface = panel.surface
    mesh = pyvista.PolyData.from_regular_faces(in_space(surface, surface.points), surface.faces)
    (mesh.point_data if panel.per_point else mesh.cell_data)["colours"] = panel.colours()
    # Only a graph is lit. Elsewhere a colour must be just what the colour bar says.
    light = {"ambient": 0.45, "diffuse": 0.6} if surface.is_graph else {"lighting": False}
    to.add_mesh(mesh, scalars="colours", rgb=True, name="field", render=False, **light)
    if len(surface.axes) == 3:
        joined, outside = mesh.clean(tolerance=1e-7), panel.legend is not None
        if outside:  # Faces that are wound in opposite senses would pass for a sharp edge.
            joined = joined.compute_normals(consistent_normals=True)
        rim = joined.extract_feature_edges(
            feature_edges=outside,
            manifold_edges=False,
            non_manifold_edges=False,
            clear_data=True,
        )
        to.add_mesh(rim, color="dimgrey", line_width=2, lighting=False, name="rim", render=False)


def in_space(surface: Surface, points: NDArray) -> NDArray:
    return np.pad(surface.scaled(points), ((0, 0), (0, 3 - points.shape[1])))


def _by_pyvista(panel: Panel) -> NDArray:
    stage, ((_, up, toward), reach) = plotter(), camera(panel)
    with opengl.quietly():
        add_surface(stage, panel)
        stage.camera_position = [4 * toward, (0, 0, 0), up]
        stage.camera.parallel_scale = reach
        stage.camera.clipping_range = (2, 6)
        stage.render()
        image = stage.screenshot(transparent_background=True, return_img=True)
        stage.remove_actor(["field", "rim"], render=False)
    return np.ascontiguousarray(image)


def _by_matplotlib(panel: Panel) -> NDArray:
    surface, (directions, reach) = panel.surface, camera(panel)
    corners = (in_space(surface, surface.points) @ directions.T)[surface.faces]
    colours = panel.colours() / 255
    if panel.per_point:
        colours = colours[surface.faces].mean(axis=1)
    order = corners[..., 2].sum(axis=1).argsort()  # the farthest first
    figure = Figure(figsize=(1, 1), dpi=_PIXELS, facecolor="none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_axis_off()
    faces = PolyCollection(corners[order, :, :2], fc=colours[order], lw=0, antialiased=False)
    axes.add_collection(faces, autolim=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())
