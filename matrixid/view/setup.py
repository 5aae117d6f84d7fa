"""The set-up: conditions, sources, wells and sensors on the body, and a state."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from numpy.typing import NDArray

from matrixid.view import painting, scales, surfaces
from matrixid.view.body import Body
from matrixid.view.panels import Panel, Picture
from matrixid.view.scales import Scale
from matrixid.view.surfaces import Surface
from matrixid.view.text import number, printable

_BARE, _SOURCE = "#e3e7ec", "#e5679b"
_CONDITIONS = ("#92c5de", "#e8710a", "#009e73", "#6a3d9a", "#e6ab02", "#2166ac", "#8c510a")
_SOURCE_SCALE = Scale(Normalize(0, 1), LinearSegmentedColormap.from_list("", [_BARE, _SOURCE]))


def setup(body: Body) -> Picture:
    """The first experiment's state stands for all. The others are in `result.vtu`."""
    panels = [_outline(body)] if body.dim == 2 else _faces(body)
    if body.dim == 3 and _source(body).any():
        panels.append(Panel("source", body.surface, _source(body), _SOURCE_SCALE))
    if body.stored.point_data:
        panels.append(_state(body))
    boxed = "A thin frame marks what is surveyed or filmed. " * any(p.boxes for p in panels)
    return Picture.of(panels, (boxed + body.key(faded=False)).strip())


def _instruments(body: Body) -> dict[str, Any]:
    """Marks and boxes for a view of the whole, in which a small survey's marks would be a blot."""
    if body.framed and not body.summary["settings"]["unbounded"]:
        return {"marks": {}, "boxes": [body.box]}
    films = [surfaces.bounds(each.places) for each in body.records if each.kind == "film"]
    return {"marks": body.marks, "boxes": films}


def _source(body: Body) -> NDArray:
    return body.data.get("source", np.zeros(len(body.cells)))


def _conditions(body: Body) -> tuple[NDArray, list[str], dict[str, str]]:
    """Each outer facet's condition, a colour for each number, and the legend."""
    _, cell, corner = body.boundary
    if "condition" not in body.data or body.summary["settings"]["unbounded"] in ("plane", "space"):
        return np.zeros(len(cell), dtype=int), [_BARE], {}
    numbers, listed = body.data["condition"][cell, corner], body.summary["conditions"]
    names = [f"{k}. {each['kind']} on {each['where']}" for k, each in enumerate(listed, 1)]
    colours = [_BARE, *np.resize(_CONDITIONS, len(listed)).tolist()]
    legend = {printable(["insulated", *names][k], 48): colours[k] for k in np.unique(numbers)}
    return numbers, colours, dict(list(legend.items())[: len(_CONDITIONS) + 1])


def _outline(body: Body) -> Panel:
    """A flat body, whole unless it has no edge."""
    (numbers, colours, legend), edges = _conditions(body), body.points[body.boundary[0]]
    if body.summary["settings"].get("unbounded"):
        surface, legend = body.surface, {"unbounded: the surveyed part": _BARE} | legend
        inside = (abs(edges - body.box.mean(axis=0)) <= 0.5001 * body.lengths).all(axis=(1, 2))
        numbers, edges = numbers[inside], edges[inside]
    else:
        surface = surfaces.whole(body.points, body.cells)
    shades = np.array(colours)[numbers]
    lines = {each: edges[shades == each] for each in np.unique(shades) if each != _BARE}
    if "insulated" in legend:
        legend["no line: insulated"] = legend.pop("insulated")
    if _source(body).any():
        legend["source"] = _SOURCE
    look: dict[str, Any] = _instruments(body) | {"legend": legend, "lines": lines}
    return Panel("set-up", surface, _source(body), _SOURCE_SCALE, **look)


def _faces(body: Body) -> list[Panel]:
    """A solid's outside. Of an unbounded one, that is at most the top of the surveyed part."""
    (numbers, colours, legend), faces = _conditions(body), body.boundary[0]
    unbounded = body.summary["settings"].get("unbounded")
    box = body.box if unbounded else surfaces.bounds(body.points)
    skin = surfaces.within(Surface(body.points, faces, np.arange(len(faces)), box, (0, 1, 2)))
    if not len(skin.faces):
        return []
    seen = {colours[k] for k in np.unique(numbers[skin.cells])}
    legend = {name: colour for name, colour in legend.items() if colour in seen}
    scale = Scale(Normalize(-0.5, len(colours) - 0.5), ListedColormap(colours))
    above = Panel(
        "set-up, from above", skin, 1.0 * numbers, scale, legend=legend, **_instruments(body)
    )
    below = replace(above, title="set-up, from below", from_below=True)
    return [_without_hidden(each) for each in ([above] if unbounded else [above, below])]


def _without_hidden(panel: Panel) -> Panel:
    """Marks on the far faces of the box would seem to lie on the near ones."""
    facing, marks = np.sign(painting.camera(panel)[0][2]), {}
    for kind, points in panel.marks.items():
        nearness = facing * panel.surface.scaled(points) / panel.surface.sides
        seen = (nearness > 0.499).any(axis=1) | (nearness > -0.499).all(axis=1)
        if seen.any():
            marks[kind] = points[seen]
    return replace(panel, marks=marks)


def _state(body: Body) -> Panel:
    name, state = next(iter(body.stored.point_data.items()))
    values = surfaces.interpolated(body.surface, body.points, body.cells, state)
    last = [each.times[-1] for each in body.records if each.name == name and len(each.times)]
    title = f"u in “{printable(name, 16)}”" + "".join(f" at t = {number(t)}" for t in last)
    scale = scales.linear(values, "plasma")
    return Panel(title, body.surface, values, scale, per_point=True, marks=body.marks)
