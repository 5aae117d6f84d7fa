"""The pictures of a result."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest
from matrixid.linalg import tensors
from matrixid.view import ellipses, maps, scales
from matrixid.view.body import Body
from matrixid.view.panels import Panel, Picture
from matrixid.view.series import series
from matrixid.view.setup import setup
from matrixid.view.surfaces import Surface
from matrixid.view.text import coordinate, number, percent


def entry_names(kind: str, dim: int) -> list[str]:
    """The entries that a kind of tensor leaves free."""
    names = ["q11", "q12", "q22"] if dim == 2 else ["q11", "q22", "q33", "q12", "q13", "q23"]
    if kind == "isotropic":
        return names[:1]
    return [name for name in names if kind != "diagonal" or name[1] == name[2]]


def entries(
    surface: Surface, matrices: NDArray, names: list[str], truth: NDArray | None = None
) -> list[Panel]:
    """A panel for each named entry. The diagonal ones share a scale, and so do the others."""
    dim = matrices.shape[-1]
    both = np.concatenate([each[surface.cells] for each in (matrices, truth) if each is not None])
    diagonal = scales.sequential(np.diagonal(both, axis1=1, axis2=2).ravel())
    others = scales.diverging(both[:, *np.triu_indices(dim, 1)].ravel(), diagonal)
    if (both == both[0]).all() and (top := 1.25 * abs(both).max()):  # only sizes can be compared
        diagonal, others = scales.between(0, top, "viridis"), scales.between(-top, top, "RdBu_r")
    places = [tensors.components(dim)[name] for name in names]
    return [
        Panel(
            name if names[1:] else "Q", surface, matrices[:, i, j], diagonal if i == j else others
        )
        for name, (i, j) in zip(names, places, strict=True)
    ]


def components(body: Body) -> Picture:
    picture = ellipses.one_tensor(body) if body.uniform else _entry_maps(body)
    if body.truth is None:
        return picture
    caption = f"Relative L2 error against the truth: {percent(body.error)}. {picture.caption}"
    return replace(picture, caption=caption.strip())


def _entry_maps(body: Body) -> Picture:
    plain = entries(body.surface, body.Q, _names(body), body.truth)
    found = [_annotated(panel, body) for panel in plain]
    if body.truth is None:
        return Picture.of(found, body.key())
    errors, places = body.Q - body.truth, tensors.components(body.dim)
    scale = scales.diverging(errors[body.surface.cells].ravel(), plain[0].scale)
    true, differences = [], []
    for panel, (i, j) in zip(plain, map(places.__getitem__, _names(body)), strict=True):
        name = panel.title
        true.append(replace(panel, title=f"true {name}", values=body.truth[:, i, j]))
        differences.append(Panel(f"{name} − true {name}", body.surface, errors[:, i, j], scale))
    if len(found) == 1:
        return Picture.of(found + true + differences, body.key())
    groups = zip(*(Picture.of(each).rows for each in (found, true, differences)), strict=True)
    return Picture([row for group in groups for row in group], body.key())


def surfaces(body: Body) -> Picture | None:
    if body.dim == 3:
        return None
    rows = [[panel.raised() for panel in row] for row in _entry_maps(body).rows]
    return Picture(rows, "The same entries as graphs over the body.")


def slices(body: Body) -> Picture | None:
    if body.dim == 2:
        return None
    panels = [
        replace(_annotated(panel, body), title=f"{panel.title} at {place}", surface=cut)
        for panel in entries(body.surface, body.Q, _names(body), body.truth)
        for place, cut in _planes(body)
    ]
    return Picture.of(
        panels, "The three cuts laid flat, with all wells and sensors projected on them."
    )


def directions(body: Body) -> Picture:
    if body.uniform:
        return components(body)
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
    mean = Panel(
        "geometric mean", body.surface, body.mean, scales.sequential(body.mean[body.surface.cells])
    )
    row = [_annotated(mean, body), replace(_annotated(anisotropy, body), marks={})]
    if body.truth is not None:
        low, high = tensors.eigen(body.truth)[0].T
        row.append(Panel("true ratio", body.surface, high / low, scale, tensors=body.truth))
    return Picture([row], caption)


def uncertainty(body: Body) -> Picture | None:
    if body.determined is None:
        return None
    if body.uniform:
        return Picture.of([ellipses.bars(body)])
    spreads, roots = {}, np.sqrt(np.diagonal(body.Q, axis1=1, axis2=2).clip(0))
    for name in _names(body, with_truth=False):
        i, j = tensors.components(body.dim)[name]
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = 100 * body.data[f"uncertainty_{name}"] / (roots[:, i] * roots[:, j])
        spreads[f"uncertainty of {'Q' if body.isotropic else name}, %"] = spread
    seen = np.concatenate([each[body.surface.cells] for each in spreads.values()])
    low, high = scales.sequential(seen).limits
    # A narrow scale would make a pattern of the estimate's own sampling noise.
    scale = scales.between(low if high > scales.HIGH_CONTRAST * low else 0, high, "magma_r")
    panels = [Panel(title, body.surface, values, scale) for title, values in spreads.items()]
    share = scales.between(0, 1, "YlGnBu")
    panels.append(
        Panel("determined by the data", body.surface, body.determined, share, marks=body.marks)
    )
    others = ", or for q12 and its like, of √(q11 · q22)" * any("q12" in each for each in spreads)
    caption = (
        f"Uncertainty is one standard deviation, in percent of the entry itself{others}. "
        "“Determined” is 1 where the readings set Q and 0 where the prior does."
    )
    return Picture.of(panels, caption)


class Kind(NamedTuple):
    """A picture's file; what makes it, or returns None; and the cause of that."""

    file: str
    make: Callable[[Body], Picture | None]
    cause: str = ""


PICTURES = {
    "components": Kind("coefficient.png", components),
    "surfaces": Kind("surfaces.png", surfaces, "a 3D body"),
    "slices": Kind("slices.png", slices, "a 2D body"),
    "directions": Kind("directions.png", directions),
    "uncertainty": Kind("uncertainty.png", uncertainty, "no estimate of its uncertainty"),
    "setup": Kind("setup.png", setup),
    "series": Kind("series.png", series, "no readings in time"),
    "frames": Kind("frames.png", maps.frames, "no film"),
    "residuals": Kind("residuals.png", maps.residuals, "no fitted readings"),
}


def telling(body: Body) -> list[str]:
    """The names of the pictures, less those that would only repeat another."""
    repeats = ["directions"] * body.isotropic
    repeats += ["surfaces", "slices", "directions", "uncertainty"] * body.uniform
    return [name for name in PICTURES if name not in repeats]


def named(name: str, body: Body) -> Picture:
    if name not in PICTURES:
        raise InputError(f"There is no picture {name!r}. {suggest(str(name), PICTURES)}")
    if picture := PICTURES[name].make(body):
        return picture
    raise InputError(
        f"This result has {PICTURES[name].cause}, so no {name!r}. "
        "Choose another picture, such as 'components' or 'setup'."
    )


def _names(body: Body, *, with_truth: bool = True) -> list[str]:
    """The entries that say something: not those that are 0 throughout, or equal by isotropy."""
    Q = body.Q
    if with_truth and body.truth is not None:
        Q = np.concatenate([Q, body.truth])
    tiny, places = scales.SAME * abs(Q).max(), tensors.components(body.dim)
    if body.isotropic and abs(Q - Q[:, :1, :1] * np.eye(body.dim)).max() <= tiny:
        return ["q11"]
    names = entry_names("tensor", body.dim)
    return [n for n in names if n[1] == n[2] or abs(Q[:, *places[n]]).max() > tiny]


def title(panel: Panel) -> str:
    """With its value, if that is constant."""
    low, high = panel.values.min(), panel.values.max()
    constant = np.isfinite(high) and high - low <= scales.SAME * abs(high)
    return f"{panel.title} = {number(high)}" if constant else panel.title


def _annotated(panel: Panel, body: Body) -> Panel:
    return replace(panel, title=title(panel), marks=body.marks, determined=body.determined)


def _planes(body: Body) -> list[tuple[str, Surface]]:
    return [
        (f"{'xyz'[axis]} = {coordinate(level, body.lengths[axis])}", cut)
        for axis, level, cut in body.slices
    ]
