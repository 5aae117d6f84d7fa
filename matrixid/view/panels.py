"""What a picture shows, apart from how it is drawn."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from matrixid.view import surfaces
from matrixid.view.scales import Scale
from matrixid.view.surfaces import Surface

#: Below this value of `determined`, the readings say little. Colours fade within 0.1 of it.
POORLY_DETERMINED = 0.2


@dataclass(frozen=True, eq=False)
class Panel:
    """One scalar field on one surface.

    Attributes:
        values: One for each cell of the mesh or, with `per_point`, each point of the surface.
        determined: For each cell, from 0 (faded) to 1.
        tensors: For each cell, a matrix to draw as an ellipse.
        marks: The positions of "wells" and of "sensors".
        legend: Colours by what they mean, to show in place of the colour bar.
        lines: Segments to draw on a flat surface, by their colour.
        boxes: Two corners of each box to outline.
        from_below: Whether the camera looks up at a solid.
    """

    title: str
    surface: Surface
    values: NDArray
    scale: Scale
    _: KW_ONLY
    per_point: bool = False
    determined: NDArray | None = None
    tensors: NDArray | None = None
    marks: dict[str, NDArray] = field(default_factory=dict)
    legend: dict[str, str] | None = None
    lines: dict[str, NDArray] = field(default_factory=dict)
    boxes: Sequence[NDArray] = ()
    from_below: bool = False

    @property
    def shown(self) -> NDArray:
        """The value on each face, or at each point."""
        return self.values if self.per_point else self.values[self.surface.cells]

    def colours(self) -> NDArray:
        colours = self.scale.rgb(self.shown)
        if self.determined is None:
            return colours
        fading = 0.7 * (0.5 + 5 * (POORLY_DETERMINED - self.determined[self.surface.cells])).clip(
            0, 1
        )
        return (colours + np.nan_to_num(fading)[:, None] * (225.0 - colours)).astype(np.uint8)

    def raised(self) -> "Panel":
        heights = np.nan_to_num(self.scale.shares(self.shown))
        graph = surfaces.raised(self.surface, heights, per_point=self.per_point)
        return replace(self, surface=graph, marks={})


@dataclass(frozen=True, eq=False)
class Chart:
    """A tile that is already drawn."""

    title: str
    image: Image.Image


@dataclass(frozen=True, eq=False)
class Picture:
    rows: Sequence[Sequence[Any]]  # of panels and charts
    caption: str = ""

    @classmethod
    def of(cls, tiles: Sequence[Panel | Chart], caption: str = "") -> "Picture":
        """In rows of three, unless there are just four."""
        width = 4 if len(tiles) == 4 else 3
        return cls([tiles[k : k + width] for k in range(0, len(tiles), width)], caption)
