"""Greedy A-optimal design. All calls are collective.

With C the posterior's covariance, W the focus and J a candidate's Jacobian over its noise, the
candidate removes  tr[(I + J C Jᵀ)⁻¹ J C W C Jᵀ]  of the variance. The best is taken, C is updated,
and so on. C is kept as a root, in the modes' factors.
"""

from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Literal

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.inverse.parameters.scalars import LOG_SIGMA
from matrixid.inverse.planning.modes import Modes
from matrixid.inverse.planning.places import Candidates
from matrixid.parallel import total

#: A Jacobian is right to about this share, so the mesh's error cannot seem to determine what the
#: readings do not. A fit linearises anew as its doubt shrinks, and so many rounds stand for that.
_TRUSTED, _REFITS = 0.01, 6
#: With few unknowns, each choice is revised so often in the light of the later ones, of which
#: up to so many are tried though they were not asked for.
_REVISIONS, _LOOKAHEAD = 2, 6

Kind = Literal["sensor", "well"]
#: The root of C, and each candidate's `worth`.
State = tuple[NDArray, NDArray]


@dataclass(frozen=True)
class Proposal:
    """`variance_left` is the share of today's that this and the earlier proposals leave."""

    kind: Literal["sensor", "well"]
    at: tuple[float, ...]
    variance_left: float


class Selection:
    """`root` is that of C after the `proposals`. Each rank holds the candidates that are `mine`."""

    def __init__(self, comm: MPI.Comm, modes: Modes, candidates: Candidates) -> None:
        self._comm, self._candidates, self._exact = comm, candidates, modes.exact
        self.mine = slice(comm.rank, None, comm.size)
        self.root, self.proposals = np.eye(modes.count), list[Proposal]()
        if not (today := np.trace(modes.variances)) > 0:
            raise InputError("Nothing in the focus is left to determine. Choose another.")
        values, vectors = np.linalg.eigh(modes.variances[: modes.count, : modes.count] / today)
        self._focus = (vectors * np.sqrt(values.clip(0)))[:, values > 1e-14]
        self._detail = modes.variances.diagonal()[modes.count :].sum() / today
        #: The modes of each zone, and of each parameter, if the unknowns are few.
        self._blocks = (
            [*comm.bcast(modes.x).swapaxes(0, 1), *modes.y.T[..., None]] if modes.exact else []
        )

    def choose(self, kind: Kind, count: int, table: NDArray) -> NDArray:
        """Propose so many, and give the share that each candidate would remove as the first."""
        start = self._begin(kind, table)
        state, first, chosen = start, self._gains(start), list[int]()
        # Too few to determine everything are best taken from a set that would.
        sizes = (
            np.linalg.svdvals(np.hstack(self._blocks).T @ start[0][: len(self._focus)])
            if self._exact
            else np.zeros(0)
        )
        for done in range(
            max(count, min(int((sizes > LOG_SIGMA / 3).sum()), _LOOKAHEAD) if count else 0)
        ):
            if np.isnan(gains := self._gains(state) if done else first).all():
                if done >= count:
                    break
                raise InputError(
                    f"There is room for only {done} of the {count} {kind}s: the other candidates "
                    "are on a boundary with a fixed value, or too near to a well or a sensor. "
                    "Ask for fewer, or give more candidates."
                )
            chosen.append(_best(gains))
            state = self._with(state, chosen[-1])
        if self._exact and len(chosen) > 1:
            for _ in range(_REVISIONS * len(chosen)):
                chosen = [*chosen[1:], _best(self._gains(reduce(self._with, chosen[1:], start)))]
            among, chosen = np.isin(np.arange(len(first)), chosen), []
            for _ in range(count):
                chosen.append(
                    _best(self._gains(reduce(self._with, chosen, (start[0], start[1] * among))))
                )
        state = start
        for done, k in enumerate(chosen, start=1):
            state = self._with(state, k)
            for _ in range(_REFITS * self._exact):
                state = reduce(partial(self._with, doubt=state[0]), chosen[:done], start)
            left = self._detail + ((state[0][: len(self._focus)].T @ self._focus) ** 2).sum()
            at = tuple(self._candidates.points[k].tolist())
            self.proposals.append(Proposal(kind, at, min(float(left), 1.0)))
        self.root, self._candidates.worth = state
        return first

    def _begin(self, kind: Kind, table: NDArray) -> State:
        candidates, radius = self._candidates, 0.0 if kind == "well" else None
        self._table, self._beside = (
            table,
            cache(lambda k: candidates.beside(candidates.points[[k]], radius)),
        )
        self._slopes = np.zeros((len(candidates.points), len(self._blocks)))
        if self._exact:
            squares = (
                (table[..., : len(self._focus)] @ np.linalg.pinv(np.hstack(self._blocks)).T) ** 2
            ).sum(1)
            ends = np.cumsum([each.shape[1] for each in self._blocks])[:-1]
            self._slopes[self.mine] = np.transpose(
                [s.mean(axis=1) for s in np.split(squares, ends, 1)]
            )
            self._slopes = total(self._comm, self._slopes)
        # The table may have further factors, for offsets.
        return np.eye(table.shape[2]) if table.shape[2] > len(
            self.root
        ) else self.root, candidates.worth

    def _weights(self, worth: NDArray, root: NDArray) -> NDArray:
        """The Jacobian's own error, times the doubt that is left, adds to the noise."""
        doubts = [((each.T @ root[: len(each)]) ** 2).sum() for each in self._blocks]
        return np.sqrt(worth / (1 + _TRUSTED**2 * self._slopes @ doubts))

    def _with(self, state: State, k: int, doubt: NDArray | None = None) -> State:
        (root, worth), (row, owner) = state, divmod(k, self._comm.size)
        rows = self._comm.bcast(self._table[row] if self._comm.rank == owner else None, owner)
        rows = self._weights(worth, root if doubt is None else doubt)[k] * rows
        _, sizes, axes = np.linalg.svd(rows @ root[: rows.shape[1]], full_matrices=False)
        return root - root @ axes.T * (1 - 1 / np.hypot(1, sizes)) @ axes, worth * self._beside(k)

    def _gains(self, state: State) -> NDArray:
        (root, worth), gains = state, np.zeros(len(state[1]))
        table = np.tensordot(self._table, root[: self._table.shape[2]], 1)
        table *= self._weights(worth, root)[self.mine, None, None]
        covariances = np.tensordot(table, root[: len(self._focus)].T @ self._focus, 1)
        spreads = np.eye(table.shape[1]) + table @ table.mT
        removed = np.linalg.solve(spreads, covariances @ covariances.mT)
        gains[self.mine] = np.trace(removed, axis1=1, axis2=2)
        return np.where(worth > 0, total(self._comm, gains).clip(0), np.nan)


def _best(gains: NDArray) -> int:
    """The first of the largest, so that rounding does not decide."""
    return int(np.argmax(gains >= (1 - 1e-7) * np.nanmax(gains)))
