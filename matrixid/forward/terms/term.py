"""What a term of the equation is:  M ∂u/∂t + (A(Q) + R) u = f,  with u = g where it is fixed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.history import History, sample
from matrixid.forward.quantities import Amplitude
from matrixid.forward.symbols import Values
from matrixid.forward.terms.patches import Condition
from matrixid.parallel import total

#: Times at which a history is first sampled: that of a number, and that of a whole vector.
_NUMBER_SAMPLES, _VECTOR_SAMPLES = 1024, 64
#: A vector that changes its shape in time is followed to this share of its largest size.
_SHAPE_TOLERANCE = 3e-5


class Shape:
    """A vector or a matrix that depends on `symbols`. The last one is kept. Collective."""

    def __init__(
        self,
        assemble: Callable[[Values], Any],
        symbols: frozenset[str] = frozenset(),
        switches: Sequence[float] | NDArray = (),
    ) -> None:
        self._assemble, self.symbols, self.switches = assemble, symbols, np.asarray(switches)
        self._key: list[bytes] | None = None

    def __call__(self, values: Values) -> Any:
        if (key := _key(self.symbols, values)) != self._key:
            self._last, self._key = self._assemble(values), key
        return self._last


@dataclass(frozen=True, eq=False)
class Part:
    """A shape times some numbers. All calls are collective."""

    shape: Shape
    amplitudes: Sequence[Amplitude] = ()
    name: str = ""
    _last: dict = field(default_factory=dict, init=False)

    @property
    def symbols(self) -> frozenset[str]:
        return self.shape.symbols.union(*(each.symbols for each in self.amplitudes))

    def __call__(self, values: Values) -> Any:
        return self.shape(values) * float(self.amplitude(values))

    def amplitude(self, values: Values) -> Any:
        return prod(each(values) for each in self.amplitudes)

    def in_time(self, comm: MPI.Comm, values: Values, end: float) -> list[tuple[NDArray, History]]:
        """A vector as a sum of shapes, each times its own history up to the time `end`."""
        key = end, *_key(self.symbols - {"t"}, values)
        if key not in self._last:
            self._last.clear()
            self._last[key] = list(self._separated(comm, values, end))
        return self._last[key]

    def _separated(
        self, comm: MPI.Comm, values: Values, end: float
    ) -> Iterator[tuple[NDArray, History]]:
        switches = np.concatenate([self.shape.switches, *(a.switches for a in self.amplitudes)])
        if "t" not in self.symbols:
            yield self(values), History.step(end)
        elif "t" not in self.shape.symbols:

            def amplitudes(t: NDArray) -> NDArray:
                return np.broadcast_to(self.amplitude({**values, "t": t}), t.shape)[:, None]

            times, rows = sample(amplitudes, end, switches, _NUMBER_SAMPLES)
            yield self.shape(values), History(times, rows[:, 0])
        else:
            basis = _Basis(comm, lambda t: self({**values, "t": t}))
            times, rows = sample(basis.coordinates, end, switches, _VECTOR_SAMPLES)
            mixing, sizes, histories = np.linalg.svd(rows.T, full_matrices=False)
            for k in np.flatnonzero(sizes > _SHAPE_TOLERANCE * sizes.max(initial=0)):
                yield sizes[k] * mixing[:, k] @ basis.vectors, History(times, histories[k])


@dataclass(frozen=True, eq=False)
class Term:
    """What one term adds to the equation. Vectors have a row for each owned vertex.

    Attributes:
        matrix: Its part of R, and `mass` of M: this rank's cells' sum, by local vertex.
        load: Its part of f.
        value: Its part of g, which is 0 except where the term has `fixed` u.
        condition: The boundary condition that it stands for, if any.
    """

    matrix: Part | None = None
    mass: Part | None = None
    load: Part | None = None
    value: Part | None = None
    fixed: NDArray | None = None
    condition: Condition | None = None


def _key(symbols: frozenset[str], values: Values) -> list[bytes]:
    return [np.asarray(values[name]).tobytes() for name in sorted(symbols)]


class _Basis:
    """An orthonormal basis that grows to hold a vector at each time that it is asked for."""

    def __init__(self, comm: MPI.Comm, vector_at: Callable[[float], NDArray]) -> None:
        self._comm, self._vector_at, self._largest = comm, vector_at, 0.0
        self.vectors: Any = None

    def coordinates(self, times: NDArray) -> NDArray:
        rows = [self._add(self._vector_at(t)) for t in times.tolist()]
        return np.array([np.pad(row, (0, len(self.vectors) - len(row))) for row in rows])

    def _add(self, vector: NDArray) -> NDArray:
        if self.vectors is None:
            self.vectors = np.empty((0, len(vector)))
        self._largest = max(self._largest, np.sqrt(total(self._comm, vector @ vector)))
        row = np.zeros(len(self.vectors))
        for _ in range(2):  # Gram–Schmidt is orthogonal to rounding after a second pass.
            along = total(self._comm, self.vectors @ vector)
            row, vector = row + along, vector - along @ self.vectors
        rest = np.sqrt(total(self._comm, vector @ vector))
        if rest <= 0.1 * _SHAPE_TOLERANCE * self._largest:
            return row
        self.vectors = np.vstack([self.vectors, vector / rest])
        return np.append(row, rest)
