"""The pictures of a result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest
from matrixid.linalg import tensors
from matrixid.view import scales
from matrixid.view.body import Body
from matrixid.view.panels import POORLY_DETERMINED, Panel, Picture
from matrixid.view.surfaces import Surface
from matrixid.view.text import coordinate, number, percent


def entries(surface: Surface, matrices: NDArray, truth: NDArray | None = None) -> list[Panel]:
    """A panel for each entry. The diagonal ones share a scale, and so do the others."""
    dim = matrices.shape[-1]
    both = np.concatenate([each[surface.cells] for each in (matrices, truth) if each is not None])
    diagonal = scales.sequential(np.diagonal(both, axis1=1, axis2=2).ravel())
    others = scales.diverging(both[:, *np.triu_indices(dim, 1)].ravel(), diagonal)
    if (both == both[0]).all() and (top := 1.25 * abs(both).max()):  # only sizes can be compared
        diagonal, others = scales.between(0, top, "viridis"), scales.between(-top, top, "RdBu_r")
    places = tensors.components(dim)
    names = list(places) if dim == 2 else ["q11", "q22", "q33", "q12", "q13", "q23"]
    return [
        Panel(name, surface, matrices[:, i, j], diagonal if i == j else others)
        for name, (i, j) in ((name, places[name]) for name in names)
    ]


def in_threes(panels: list[Panel]) -> list[list[Panel]]:
    return [panels[start : start + 3] for start in range(0, len(panels), 3)]


def components(body: Body) -> Picture:
    plain = entries(body.surface, body.Q, body.truth)
    found = [_annotated(panel, body) for panel in plain]
    if body.truth is None:
        return Picture(in_threes(found), _key(body))
    errors, places = body.Q - body.truth, tensors.components(body.dim)
    scale = scales.diverging(errors.ravel(), plain[0].scale)
    true, differences = [], []
    for panel in plain:
        name, (i, j) = panel.title, places[panel.title]
        true.append(replace(panel, title=f"true {name}", values=body.truth[:, i, j]))
        differences.append(Panel(f"{name} − true {name}", body.surface, errors[:, i, j], scale))
    groups = zip(in_threes(found), in_threes(true), in_threes(differences), strict=True)
    caption = f"Relative L2 error against the truth: {percent(body.error)}. {_key(body)}"
    return Picture([row for group in groups for row in group], caption.strip())


def surfaces(body: Body) -> Picture | None:
    if body.dim == 3:
        return None
    rows = [[panel.raised() for panel in row] for row in components(body).rows]
    return Picture(rows, "The same entries as graphs over the body.")


def slices(body: Body) -> Picture | None:
    if body.dim == 2:
        return None
    panels = [
        replace(panel, title=f"{panel.title} at {place}", surface=cut, determined=body.determined)
        for panel in entries(body.surface, body.Q, body.truth)
        for place, cut in _planes(body)
    ]
    return Picture(in_threes(panels), "Each entry on the three cuts, laid flat.")


def directions(body: Body) -> Picture:
    ratio = body.data["anisotropy_ratio"]
    seen = ratio[body.surface.cells]
    top = scales.sequential(seen).limits[1] if np.ptp(seen.clip(0, 1e12)) > 1e-6 else 2 * seen[0]
    scale = scales.between(1, max(1.5, 1.15 * np.nan_to_num(top, posinf=1e6)), "YlOrBr")
    anisotropy = Panel("anisotropy ratio", body.surface, ratio, scale, tensors=body.Q)
    caption = (
        "Ellipses are long in the direction of easiest flow, like contours around a point source. "
        "The ratio is the largest principal value over the least."
    )
    if body.dim == 3:
        row = [
            replace(anisotropy, title=f"ratio at {place}", surface=cut, determined=body.determined)
            for place, cut in _planes(body)
        ]
        return Picture([row], caption)
    mean = Panel("geometric mean", body.surface, body.mean, scales.sequential(body.mean))
    row = [_annotated(mean, body), replace(_annotated(anisotropy, body), marks={})]
    if body.truth is not None:
        low, high = tensors.eigen(body.truth)[0].T
        row.append(Panel("true ratio", body.surface, high / low, scale, tensors=body.truth))
    return Picture([row], caption)


def uncertainty(body: Body) -> Picture | None:
    if body.determined is None:
        return None
    names = ["q11"] if body.isotropic else [panel.title for panel in entries(body.surface, body.Q)]
    with np.errstate(divide="ignore", invalid="ignore"):
        spreads = {name: 100 * body.data[f"uncertainty_{name}"] / body.mean for name in names}
    low, high = scales.sequential(np.concatenate(list(spreads.values()))).limits
    # A narrow scale would make a pattern of the estimate's own sampling noise.
    scale = scales.between(low if high > scales.HIGH_CONTRAST * low else 0, high, "magma_r")
    panels = [
        Panel(f"uncertainty of {'q' if body.isotropic else name}, %", body.surface, values, scale)
        for name, values in spreads.items()
    ]
    share = scales.between(0, 1, "YlGnBu")
    panels.append(
        Panel("determined by the data", body.surface, body.determined, share, marks=body.marks)
    )
    caption = (
        "Uncertainty is one linearised standard deviation, in percent of the local geometric mean "
        "of the principal values. “Determined” is 1 where the readings set Q and 0 where the "
        "prior does."
    )
    return Picture([panels] if len(panels) <= 4 else in_threes(panels), caption)


#: Each picture's file, and what makes it. A maker returns None where its picture does not apply.
PICTURES: dict[str, tuple[str, Callable[[Body], Picture | None]]] = {
    "components": ("coefficient.png", components),
    "surfaces": ("surfaces.png", surfaces),
    "slices": ("slices.png", slices),
    "directions": ("directions.png", directions),
    "uncertainty": ("uncertainty.png", uncertainty),
}


def named(name: str, body: Body) -> Picture:
    if name not in PICTURES:
        raise InputError(f"There is no picture {name!r}. {suggest(str(name), PICTURES)}")
    if picture := PICTURES[name][1](body):
        return picture
    cause = "no estimate of its uncertainty" if name == "uncertainty" else f"a {body.dim}D body"
    others = [other for other, (_, make) in PICTURES.items() if make(body)]
    raise InputError(f"This result has {cause}, so no {name!r}. Choose from {', '.join(others)}.")


def _annotated(panel: Panel, body: Body) -> Panel:
    """With wells, sensors and fading. A constant's value goes in its title."""
    low, high = panel.values.min(), panel.values.max()
    constant = np.isfinite(high) and high - low <= scales.SAME * abs(high)
    title = f"{panel.title} = {number(high)}" if constant else panel.title
    return replace(panel, title=title, marks=body.marks, determined=body.determined)


def _planes(body: Body) -> list[tuple[str, Surface]]:
    return [
        (f"{'xyz'[axis]} = {coordinate(level, body.lengths[axis])}", cut)
        for axis, level, cut in body.slices
    ]


def _key(body: Body) -> str:
    faded = body.determined is not None and (body.determined < POORLY_DETERMINED + 0.08).any()
    sentences = {
        "Three cuts through the body are shown.": body.dim == 3,
        "▽ wells or electrodes.": "wells" in body.marks,
        "● sensors.": "sensors" in body.marks,
        "Faded regions are poorly determined by the readings.": faded,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)
