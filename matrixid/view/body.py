"""A result's body, with what pictures and sentences both need to know about it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from matrixid.errors import InputError
from matrixid.files.results.stored import Stored
from matrixid.view import surfaces
from matrixid.view.panels import POORLY_DETERMINED
from matrixid.view.records import Record, records
from matrixid.view.scales import SAME
from matrixid.view.surfaces import Surface

_MOST_MARKS = 1500


class Body:
    """`truth` is a number, a matrix, a number or matrix for each cell, or f(x) as in `Tensor`.

    Attributes:
        box: Two corners around the part that is drawn and judged. If `framed`, that is the
            surveyed part, and otherwise the whole.
    """

    def __init__(self, stored: Stored, truth: Any = None) -> None:
        self.stored, self.dim, self.Q = stored, stored.dim, stored.Q
        self.data, self.summary = stored.cell_data, stored.summary
        self.points, self.cells = stored.points[:, : self.dim], stored.cells
        self.framed = bool(self.summary.get("surveyed"))
        self.box = surfaces.bounds(np.array(self.summary.get("surveyed") or self.points))
        self.lengths = np.ptp(self.box, axis=0)
        self.truth = None if truth is None else self._per_cell(truth)

    @property
    def isotropic(self) -> bool:
        return self.summary["settings"]["coefficient"]["kind"] == "isotropic"

    @cached_property
    def uniform(self) -> bool:
        """Whether one tensor says it all. With an axis that turns, even the domain's varies."""
        single = self.summary["settings"]["coefficient"]["per"] == "domain"
        constant = np.ptp(self.Q, axis=0).max() <= SAME * abs(self.Q).max()
        return bool(single and constant and self.summary["zones"])

    @property
    def part(self) -> str:
        return "the surveyed part" if self.framed else "the body"

    @cached_property
    def surface(self) -> Surface:
        return surfaces.whole(self.points, self.cells, self.box)

    @cached_property
    def determined(self) -> NDArray | None:
        """A cell that only reaches into the box was not judged, and is drawn like its neighbour."""
        shares = self.data.get("determined")
        if shares is None or not self.framed:
            return shares
        shares, inside, drawn = shares.copy(), self.shares > 0, np.unique(self.surface.cells)
        shares[drawn] = shares[inside][KDTree(self.centres[inside]).query(self.centres[drawn])[1]]
        return shares

    @cached_property
    def slices(self) -> list[tuple[int, float, Surface]]:
        return surfaces.slices(self.points, self.cells, self.box)

    @cached_property
    def boundary(self) -> tuple[NDArray, NDArray, NDArray]:
        return surfaces.boundary(self.cells)

    @cached_property
    def centres(self) -> NDArray:
        return surfaces.centres(self.stored.points, self.stored.cells)

    @cached_property
    def shares(self) -> NDArray:
        """Each cell's share of the volume in the box."""
        corners, middles = self.points[self.cells], self.centres[:, : self.dim]
        volumes = abs(np.linalg.det((corners[:, 1:] - corners[:, :1]) / self.lengths))
        volumes *= ((self.box[0] <= middles) & (middles <= self.box[1])).all(axis=1)
        return volumes / volumes.sum()

    @cached_property
    def mean(self) -> NDArray:
        """Each cell's geometric mean of the principal values."""
        values = [self.data[f"principal{k + 1}"].clip(0) for k in range(self.dim)]
        return np.prod(np.power(values, 1 / self.dim), axis=0)

    @cached_property
    def records(self) -> list[Record]:
        return records(self.stored)

    @cached_property
    def marks(self) -> dict[str, NDArray]:
        """Where the wells and the point sensors are. Full fields and films are not marked."""
        ends = [at for each in self.records if each.kind == "sensors" for at in each.ends]
        places: dict[str, Any] = {
            "wells": [well["at"][: self.dim] for well in self.summary["wells"]],
            "sensors": np.concatenate(ends) if ends else [],
        }
        marks = {kind: _distinct(np.reshape(at, (-1, self.dim))) for kind, at in places.items()}
        return {kind: points for kind, points in marks.items() if len(points)}

    @cached_property
    def error(self) -> float | None:
        """The relative L2 distance to the truth, in the Frobenius norm."""
        if self.truth is None:
            return None
        squares = [
            self.shares @ (each**2).sum((1, 2)) for each in (self.Q - self.truth, self.truth)
        ]
        return float(np.sqrt(squares[0] / squares[1]))

    def key(self, *, faded: bool = True) -> str:
        """What a caption must explain of the cuts, the marks and the fading."""
        least = 1 if self.determined is None else self.determined[self.surface.cells].min()
        sentences = {
            f"Three cuts through {self.part} are shown.": self.dim == 3,
            "Triangles are wells or electrodes.": "wells" in self.marks,
            "Dots are sensors.": "sensors" in self.marks,
            "Faded regions are poorly determined by the readings.": faded
            and least < POORLY_DETERMINED + 0.08,
        }
        return " ".join(sentence for sentence, applies in sentences.items() if applies)

    def quantiles(self, values: NDArray, levels: list[float]) -> NDArray:
        """Of a cell array, by volume."""
        return np.quantile(values, levels, weights=self.shares, method="inverted_cdf")

    def _per_cell(self, truth: Any) -> NDArray:
        count, dim = self.Q.shape[:2]
        try:
            given = np.asarray(truth(self.centres.T) if callable(truth) else truth, dtype=float)
            if callable(truth) and given.ndim == 3:
                given = np.moveaxis(given, -1, 0)
            if given.ndim < 2:
                given = given[..., None, None] * np.eye(dim)
            return np.broadcast_to(given, self.Q.shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The truth does not fit this result. Give a number, a {dim}×{dim} matrix, "
                f"an array of shape {(count, dim, dim)}, or f(x) that returns ({dim}, {dim}, n)."
            ) from error


def _distinct(points: NDArray) -> NDArray:
    rng = np.random.default_rng(0)
    points = points[np.isfinite(points).all(axis=1)]
    points = np.unique(rng.permutation(points)[: 50 * _MOST_MARKS], axis=0)
    return rng.permutation(points)[:_MOST_MARKS]
