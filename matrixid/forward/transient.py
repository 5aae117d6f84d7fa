"""The transient simulation: a steady solve for each shift, mixed for each reading's time."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from matrixid.errors import InputError
from matrixid.forward.drives import Drives, find_drives, initial_states
from matrixid.forward.history import History
from matrixid.forward.jacobian import STEERING, Jacobian, jacobian
from matrixid.forward.model import Family, Model
from matrixid.forward.observation.observations import Observations
from matrixid.forward.observation.sampling import Sampling
from matrixid.forward.shifts import Shifts
from matrixid.forward.stiffness import Stiffness
from matrixid.memory import available_memory
from matrixid.parallel import largest, total

#: The weights' sizes add up to about 1,000, so solves must be that much closer.
_CANCELLATION = 1e-3
#: By dimension: the bytes of a factorised matrix, over this power of its rows.
_FACTOR_BYTES = {2: (350, 1.12), 3: (150, 1.36)}
_SNAPSHOTS = 8


class Transient:
    """A `Simulation` in time. With V = u − u(0), each shift s solves (A + R + sM) V = drives."""

    def __init__(self, observations: Observations) -> None:
        self.observations, self.model = observations, observations.model
        model, comm = self.model, self.model.comm
        self._clocks = [
            np.unique(np.nan_to_num(s.time), return_inverse=True) for s in observations.surveys
        ]
        self.last = np.array([largest(comm, times) for times, _ in self._clocks])
        self.end = self.last.max()
        if not self.end > 0:
            raise InputError("No reading is after t = 0, when the drives start. Check the times.")
        first = -largest(comm, -np.concatenate([times[times > 0] for times, _ in self._clocks]))
        self._initial = initial_states(model)
        self._drives = drives = find_drives(model, self._initial, model.scalars, self.end)
        self._driven_at = model.scalars
        timed = zip(drives.histories, drives.experiments, strict=True)
        demands = [(history, self._clocks[k][0]) for history, k in timed if history is not None]
        self._shifts = Shifts.serving(comm, demands, first, self.end)
        self.shifts = np.append(self._shifts.values, [0.0] * (None in self._initial))
        self._sampling = lru_cache(4)(self._sampling_of)
        self._fitted: dict[tuple[int, bytes], NDArray] = {}
        self._solvers: dict[tuple[Family, int], Stiffness] = {}
        self.kept = len(self.shifts) if _factors_fit(model, len(self.shifts)) else 1

    def predict(self) -> NDArray:
        model = self.model
        vars(self).pop("_jacobian", None)
        if model.symbols.differing(model.scalars, self._driven_at):
            self._drives = find_drives(model, self._initial, model.scalars, self.end)
            self._driven_at = model.scalars
        self._solutions = list(self._solve_all(self._drives))
        return self._read(self._drives, self._solutions) + self.observations.losses(model.scalars)

    def jvec(self, conductances: NDArray) -> NDArray:
        return self._mix(self._drives, self._jacobian.jvec(conductances, _CANCELLATION * STEERING))

    def jtvec(self, weights: NDArray, rtol: float = STEERING) -> NDArray:
        return self._jacobian.jtvec(self._unmix(weights), _CANCELLATION * rtol)

    def difference(self, above: NDArray, below: NDArray) -> NDArray:
        model, drives, observations = self.model, self._drives, self.observations
        moved, experiments = model.symbols.differing(above, below), range(len(model.labels))
        change = (
            observations.losses(above)
            - observations.losses(below)
            + np.zeros(len(observations.value))
        )
        starts = any(each.symbols & moved for each in self._initial if each is not None)
        if starts or model.uses(moved, experiments, "load", "value"):
            for sign, scalars in ((1, above), (-1, below)):
                other = find_drives(model, self._initial, scalars, self.end)
                change += sign * self._read(other, self._solve_all(other))
        matrices, masses = model.changes(above, below)
        if matrices or masses:
            sampling, tables = self._sampling(tuple(drives.experiments)), []
            for j, V in enumerate(self._solutions):
                loads = model.product(matrices, V + drives.initial, drives.experiments)
                loads += self.shifts[j] * model.product(masses, V, drives.experiments)
                tables.append(sampling.of(self._solve(j, drives.experiments, loads, 0.0)))
            change -= self._mix(drives, tables)
        return change

    def release(self) -> None:
        """Let go of the factorisations, which `states_at` does not need."""
        self._solvers = {}
        for name in ("_jacobian", "_sampling"):
            vars(self).pop(name, None)

    def states_at(self, k: int, times: NDArray) -> NDArray:
        """One experiment's u, with a column for each time."""
        drives = self._drives
        columns = np.flatnonzero(drives.experiments == k)
        weights = np.hstack([self._weights(drives.histories[c], times) for c in columns])
        solutions = np.stack([each[:, columns] for each in self._solutions], axis=2)
        return (
            solutions.reshape(len(solutions), weights.shape[1]) @ weights.T
            + drives.initial[:, columns[:1]]
        )

    @property
    def states(self) -> NDArray:
        return np.hstack([self.states_at(k, np.array([last])) for k, last in enumerate(self.last)])

    @property
    def snapshots(self) -> NDArray:
        shares = (np.arange(_SNAPSHOTS) + 0.5) / _SNAPSHOTS
        columns = [self.states_at(k, shares * last) for k, last in enumerate(self.last)]
        return np.hstack(columns) / np.sqrt(_SNAPSHOTS)

    @cached_property
    def idle(self) -> NDArray:
        model, drives = self.model, self._drives
        held = model.exchange(drives.initial, drives.experiments)
        pushes = abs(drives.loads - held) > 1e-12 * abs(drives.loads)
        active = total(model.comm, (pushes | (drives.values != 0)).any(axis=0)) > 0
        active |= [largest(model.comm, u) > -largest(model.comm, -u) for u in drives.initial.T]
        return np.bincount(drives.experiments, active) == 0

    @property
    def scaled(self) -> NDArray:
        return ~self.idle

    def _solve_all(self, drives: Drives) -> Iterator[NDArray]:
        """V for each shift, with the model's present matrices. One is checked against them."""
        model, experiments = self.model, drives.experiments
        masses = {each: each.mass for each in model.families}
        static = drives.loads - model.apply(drives.values + drives.initial, experiments)
        stored = model.product(masses, drives.values, experiments)
        for j, shift in enumerate(self.shifts):
            loads = (static - shift * stored) * ~model.fixed[:, experiments]
            V = self._solve(j, experiments, loads, 0.0)
            if j == 0:
                misses = (
                    loads
                    - model.apply(V, experiments)
                    - shift * model.product(masses, V, experiments)
                )
                misses *= ~model.fixed[:, experiments]
                sizes = total(model.comm, [np.einsum("vk,vk->k", r, r) for r in (misses, loads)])
                self._solver(model.families[0], j).solver.verify(*sizes)
            yield V + drives.values

    def _solve(self, j: int, experiments: NDArray, loads: NDArray, rtol: float) -> NDArray:
        families = self.model.families
        if len(families) == 1:
            return self._solver(families[0], j).solve(loads, rtol=rtol)
        solutions = np.empty_like(loads)
        for family in families:
            columns = family.among(experiments)
            solutions[:, columns] = self._solver(family, j).solve(loads[:, columns], rtol=rtol)
        return solutions

    def _solver(self, family: Family, j: int) -> Stiffness:
        """Where only one factorisation is `kept`, it moves from shift to shift."""
        if (key := (family, j % self.kept)) not in self._solvers:
            self._solvers[key] = self.model.stiffness(family, family.held)
        return self._solvers[key].shifted(self.shifts[j])

    @cached_property
    def _jacobian(self) -> Jacobian:
        experiments, initial = self._drives.experiments, self._drives.initial
        return jacobian(
            self.model.edges,
            self._sampling(tuple(experiments)),
            lambda j, loads, rtol: self._solve(j, experiments, loads, rtol),
            [V + initial for V in self._solutions],
        )

    def _sampling_of(self, experiments: tuple[int, ...]) -> Sampling:
        surveys = [self.observations.surveys[k] for k in experiments]
        return Sampling(self.model, surveys, len(self.shifts))

    def _read(self, drives: Drives, solutions: Iterator[NDArray] | list[NDArray]) -> NDArray:
        observations, sampling = self.observations, self._sampling(tuple(drives.experiments))
        starts = observations.of(
            drives.initial[:, np.unique(drives.experiments, return_index=True)[1]]
        )
        ends = np.cumsum([each.rows.shape[0] for each in observations.surveys])[:-1]
        starts = [
            own[s.sensor]
            for own, s in zip(np.split(starts, ends), observations.surveys, strict=True)
        ]  # type: ignore[assignment]
        return self._mix(drives, [sampling.of(V) for V in solutions]) + np.concatenate(starts)

    def _mix(self, drives: Drives, tables: ArrayLike) -> NDArray:
        """The readings, from each shift's values by column and sensor."""
        table, readings = np.transpose(tables), np.zeros(len(self.observations.value))
        for k, rows, weights in self._columns(drives):
            sensor, moment = self.observations.surveys[k].sensor, self._clocks[k][1]
            if len(table[rows]) * len(weights) <= len(self.shifts) * len(sensor):
                readings[self.observations.parts[k]] += (table[rows] @ weights.T)[sensor, moment]
            else:  # The sensors do not share their times.
                readings[self.observations.parts[k]] += np.vecdot(
                    table[rows][sensor], weights[moment]
                )
        return readings

    def _unmix(self, readings: NDArray) -> NDArray:
        """The transpose of `_mix`."""
        blocks = []
        for k, rows, weights in self._columns(self._drives):
            sensor, moment = self.observations.surveys[k].sensor, self._clocks[k][1]
            own, shape = (
                readings[self.observations.parts[k]],
                (rows.stop - rows.start, len(weights)),
            )
            if shape[0] * shape[1] <= len(self.shifts) * len(sensor):
                table = np.bincount(sensor * shape[1] + moment, own, shape[0] * shape[1])
                blocks.append(table.reshape(shape) @ weights)
            else:
                blocks.append(sparse.coo_array((own, (sensor, moment)), shape) @ weights)
        return np.vstack(blocks).T

    def _columns(self, drives: Drives) -> Iterator[tuple[int, slice, NDArray]]:
        """Each column's experiment, its rows of the sampling, and its weights by time and shift."""
        if len(self._fitted) > 4 * len(drives.histories):
            self._fitted.clear()
        start = 0
        for k, history in zip(drives.experiments, drives.histories, strict=True):
            if (key := (k, history.key if history else b"")) not in self._fitted:
                self._fitted[key] = self._weights(history, self._clocks[k][0])
            stop = start + self.observations.surveys[k].rows.shape[0]
            yield k, slice(start, stop), self._fitted[key]
            start = stop

    def _weights(self, history: History | None, times: NDArray) -> NDArray:
        weights = np.zeros((len(times), len(self.shifts)))
        if history is None:
            weights[:, -1] = 1
        else:
            weights[:, : len(self._shifts.values)] = self._shifts.weights(history, times)
        return weights


def _factors_fit(model: Model, count: int) -> bool:
    """Whether every shift's factorisations take less than half of the memory that is free."""
    size, power = _FACTOR_BYTES[model.grid.dim]
    needed = count * len(model.families) * size * model.grid.vertices.map.size_global**power
    return not total(model.comm, needed > available_memory() / 2)
