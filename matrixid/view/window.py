"""A picture in a pyvista window, where it can be turned and enlarged."""

from typing import Any

import numpy as np
import pyvista
from matplotlib.colors import LogNorm, SymLogNorm
from PIL import Image

from matrixid.linalg import tensors
from matrixid.view import opengl, painting, tiles
from matrixid.view.panels import Panel, Picture


class Window:
    def __init__(self, picture: Picture) -> None:
        # Charts and legends cannot be turned, so a picture with any is shown as one image.
        fields = all(isinstance(p, Panel) and p.legend is None for row in picture.rows for p in row)
        shape = (len(picture.rows), max(map(len, picture.rows))) if fields else (1, 1)
        side = min(480, 1000 // shape[0]) if fields else 1000
        with opengl.quietly():
            self.plotter = pyvista.Plotter(
                shape=shape,
                window_size=[side * shape[1], side * shape[0]],
                title="matrixid",
                border=False,
                notebook=False,
                off_screen=False,
                theme=pyvista.themes.DocumentTheme(),
            )
        if not fields:
            self.plotter.add_mesh(_flat(tiles.image(picture)), rgb=True, lighting=False)
            self.plotter.enable_2d_style()
            self.plotter.camera.tight(adjust_render_window=False)
            return
        self._fill(picture)
        if not picture.rows[0][0].surface.is_flat:
            self.plotter.add_axes(viewport=(0, 0.1, 0.25, 0.35))
        self.plotter.link_views()
        (_, up, toward), reach = painting.camera(picture.rows[0][0])
        self.plotter.camera_position = [4 * toward, (0, 0, 0), up]
        self.plotter.enable_parallel_projection()
        self.plotter.camera.parallel_scale = 1.45 * reach

    def show(self, *, wait: bool) -> None:
        """Open the window. With `wait`, return only when the user has closed it."""
        self.plotter.show(interactive_update=not wait)

    def update(self, picture: Picture) -> None:
        """Draw new values, unless the user has closed the window."""
        if self.plotter.render_window and not self.plotter.iren.interactor.GetDone():
            self._fill(picture)
            self.plotter.update()

    def close(self) -> None:
        self.plotter.close()

    def _fill(self, picture: Picture) -> None:
        for i, row in enumerate(picture.rows):
            for j, panel in enumerate(row):
                self.plotter.subplot(i, j)
                painting.add_surface(self.plotter, panel)
                _annotate(self.plotter, panel)


def _flat(image: Image.Image) -> pyvista.ImageData:
    grid = pyvista.ImageData(dimensions=(*image.size, 1))
    grid.point_data["colours"] = np.asarray(image)[::-1].reshape(-1, 3)
    return grid


def _annotate(plotter: Any, panel: Panel) -> None:
    from vtkmodules.vtkRenderingAnnotation import vtkScalarBarActor

    surface, scale = panel.surface, panel.scale
    above = [0, 0, 0.002 * surface.is_flat]
    plotter.add_text(panel.title, position="upper_edge", font_size=11, name="title", render=False)
    for kind, points in panel.marks.items():
        colour, size = ("crimson", 11) if kind == "wells" else ("black", 5)
        places = painting.in_space(surface, points[:, surface.axes]) + above
        plotter.add_points(places, color=colour, point_size=size, name=kind, render=False)
    if panel.tensors is not None:
        places, cells = surface.lattice
        matrices = panel.tensors[cells][:, surface.axes][:, :, surface.axes]
        reach = 0.025 * np.pad(tensors.principal_axes(matrices)[1], ((0, 0), (0, 1)))
        ends = painting.in_space(surface, places) + above + np.array([-reach, reach])
        plotter.add_lines(ends.swapaxes(0, 1).reshape(-1, 3), color="black", width=2, name="lines")
    table = pyvista.LookupTable(scale.colours, scalar_range=scale.limits)
    table.log_scale = isinstance(scale.norm, LogNorm)
    bar = vtkScalarBarActor()
    bar.SetLookupTable(table)
    bar.SetOrientationToHorizontal()
    bar.SetPosition(0.15, 0.03)
    bar.SetPosition2(0.7, 0.09)
    # VTK has no symmetric logarithm, but the middle and the ends are right all the same.
    bar.SetNumberOfLabels(3 if isinstance(scale.norm, SymLogNorm) else 5)
    bar.UnconstrainedFontSizeOn()
    bar.SetLabelTextProperty(pyvista.TextProperty(color="black", font_size=13))
    plotter.add_actor(bar, name="scale", render=False)
