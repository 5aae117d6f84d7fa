"""A result's body, with what pictures and sentences both need to know about it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.results.stored import Stored
from matrixid.view import surfaces
from matrixid.view.surfaces import Surface

_MOST_MARKS = 1500


class Body:
    """`truth` is a number, a matrix, a number or matrix for each cell, or f(x) as in `Tensor`."""

    def __init__(self, stored: Stored, truth: Any = None) -> None:
        self.stored, self.dim, self.Q = stored, stored.dim, stored.Q
        self.data, self.summary = stored.cell_data, stored.summary
        self.determined = self.data.get("determined")
        self.truth = None if truth is None else self._per_cell(truth)

    @property
    def isotropic(self) -> bool:
        return self.summary["settings"]["coefficient"]["kind"] == "isotropic"

    @property
    def uniform(self) -> bool:
        return self.summary["settings"]["coefficient"]["per"] == "domain"

    @cached_property
    def surface(self) -> Surface:
        return surfaces.whole(self.stored.points, self.stored.cells)

    @cached_property
    def slices(self) -> list[tuple[int, float, Surface]]:
        return surfaces.slices(self.stored.points, self.stored.cells)

    @cached_property
    def centres(self) -> NDArray:
        return surfaces.centres(self.stored.points, self.stored.cells)

    @cached_property
    def lengths(self) -> NDArray:
        return np.ptp(self.stored.points, axis=0)[: self.dim]

    @cached_property
    def shares(self) -> NDArray:
        """Each cell's share of the volume."""
        corners = self.stored.points[:, : self.dim][self.stored.cells]
        volumes = abs(np.linalg.det((corners[:, 1:] - corners[:, :1]) / self.lengths))
        return volumes / volumes.sum()

    @cached_property
    def mean(self) -> NDArray:
        """Each cell's geometric mean of the principal values."""
        values = [self.data[f"principal{k + 1}"].clip(0) for k in range(self.dim)]
        return np.prod(np.power(values, 1 / self.dim), axis=0)

    @cached_property
    def marks(self) -> dict[str, NDArray]:
        """Where the wells and the point sensors are. Full fields are not marked."""
        fit, letters = self.stored.fit, "xyz"[: self.dim]
        names = [each["name"] for each in self.summary["experiments"] if each["kind"] == "sensors"]
        rows = np.isin(fit["experiment"], names) & np.isfinite(fit["u"])
        ends = [end for end in ("", "_ref") if f"x{end}" in fit]
        places: dict[str, Any] = {
            "wells": [well["at"][: self.dim] for well in self.summary["wells"]],
            "sensors": np.concatenate(
                [np.column_stack([fit[axis + end][rows] for axis in letters]) for end in ends]
            ),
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
