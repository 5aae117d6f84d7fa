"""Any scalar fields on one mesh, side by side."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.view import painting, scales, surfaces, tiles
from matrixid.view.panels import Panel, Picture


def draw_fields(
    points: NDArray,
    cells: NDArray,
    rows: Sequence[Mapping[str, NDArray]],
    file: str | Path,
    *,
    raised: bool = False,
    caption: str = "",
) -> list[str]:
    """Draw rows of fields to an image file, and return notes for the user.

    Each row maps titles to arrays with a value for each cell, or else for each point. A field of
    both signs gets a scale centred on zero. `raised` draws graphs over a flat mesh.
    """
    surface, flat = surfaces.whole(points, cells), cells.shape[1] == 3

    def panel(title: str, values: NDArray) -> Panel:
        if values.shape not in ((len(cells),), (len(points),)):
            raise InputError(
                f"{title!r} has shape {values.shape}. Give a value for each of the "
                f"{len(cells)} cells or {len(points)} points."
            )
        per_point = len(values) != len(cells)
        if per_point and not flat:
            values, per_point = values[cells].mean(axis=1), False
        low, high = np.nanmin(values), np.nanmax(values)
        signed = min(-low, high) > 1e-3 * (high - low)
        scale = (scales.diverging if signed else scales.sequential)(values, trim=False)
        made = Panel(title, surface, values, scale, per_point=per_point)
        return made.raised() if raised and flat else made

    panels = [[panel(k, np.asarray(v, dtype=float)) for k, v in row.items()] for row in rows]
    tiles.image(Picture(panels, caption)).save(file)
    return painting.notes()
