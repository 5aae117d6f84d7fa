"""How the readings of a new sensor or well would answer each mode. All calls are collective.

The results have the shape (this rank's candidates, readings, modes), and are over the noise.
One forward solve for each mode serves all candidates at once.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.forward.observation.observations import Observations
from matrixid.forward.simulation import discretise, simulation_of
from matrixid.inverse.planning.knowledge import Knowledge
from matrixid.inverse.planning.modes import Modes
from matrixid.inverse.planning.places import thinned
from matrixid.parallel import total
from matrixid.problem import Readings

#: A series is summed over so many spans of time.
_SPANS = 12
#: A new well's test is judged by so many of the sensors, each of which costs an experiment.
MOST_SENSORS = 40
#: The step of central differences in the parameters' unknowns.
_STEP = 3e-4

#: Times, and for each the number of readings that it stands for.
Schedule = tuple[NDArray, NDArray]


def schedule(observations: Observations, k: int) -> Schedule:
    """That of an average sensor in one experiment."""
    if not observations.model.problem.transient:
        return np.zeros(1), np.ones(1)
    survey, used = observations.surveys[k], observations.usable[observations.parts[k]]
    shares = observations.comm.allgather(
        (
            *np.unique(survey.time[used], return_counts=True),
            np.unique(observations.sensor[observations.parts[k]][used]),
        )
    )
    times, counts, sensors = map(np.concatenate, zip(*shares, strict=True))
    moments, span = np.unique(times, return_inverse=True)
    if len(moments) > _SPANS and moments[-1] > 0:  # Spans are even in both count and log t.
        logs = np.log(moments.clip(moments[moments > 0][0]))
        along = np.bincount(span, counts).cumsum() / counts.sum() + (logs - logs[0]) / (
            np.ptp(logs) or 1
        )
        span = np.unique(np.ceil(along / 2 * _SPANS - 1e-9) * (moments > 0), return_inverse=True)[
            1
        ][span]
    sums = np.bincount(span, counts)
    return np.bincount(span, counts * times) / sums, sums / len(np.unique(sensors))


def of_sensors(knowledge: Knowledge, modes: Modes, points: NDArray) -> NDArray:
    """A sensor is read in all experiments. The last modes are those of their unknown offsets."""
    misfit, model = knowledge.objective.misfit, knowledge.objective.model
    existing, offsets = misfit.observations, model.problem.data.offsets
    experiments = np.arange(len(model.labels))
    schedules, references = zip(
        *((schedule(existing, k), _reference(existing, k)) for k in experiments.tolist()),
        strict=True,
    )
    readings = [_readings(points, t, at) for (t, _), at in zip(schedules, references, strict=True)]
    simulation = simulation_of(Observations(model, readings))
    tables = _tables(knowledge, modes, simulation, np.arange(modes.y.shape[1]))
    weights = _weights(knowledge, simulation.observations, experiments, schedules)
    absolute = np.array([at is None for at in references])
    shifting = np.flatnonzero(existing.levelless & absolute | (offsets == "experiment"))
    known = (
        _tables(knowledge, modes, misfit.simulation, np.arange(modes.y.shape[1]))
        if len(shifting)
        else []
    )
    tables = (
        [np.pad(each, ((0, 0), (0, len(shifting)))) for each in tables] if len(shifting) else tables
    )
    for column, k in enumerate(shifting, len(modes.x)):
        # An offset takes up the mean change of the present readings, and has an error of its own.
        own = (misfit.weights * (~existing.joined("differential") | ~absolute[k]))[
            existing.parts[k]
        ]
        tables[k][:, : len(modes.x)] -= total(model.comm, own @ known[k]) / total(
            model.comm, own.sum()
        )
        tables[k][:, column] = np.sqrt(knowledge.variance / total(model.comm, own.sum()))
    shapes = [(len(points), len(times)) for times, _ in schedules]
    table = np.hstack([t.reshape(*s, t.shape[1]) for t, s in zip(tables, shapes, strict=True)])
    weight = np.hstack([w.reshape(s) for w, s in zip(weights, shapes, strict=True)])
    return _over_noise(table, weight, modes, centred=offsets == "sensor")


def of_wells(knowledge: Knowledge, modes: Modes, points: NDArray, sensors: NDArray) -> NDArray:
    """A well repeats a typical test. By reciprocity, it swaps places with each sensor in turn."""
    objective, old = knowledge.objective, knowledge.objective.model
    problem, k = old.problem, typical_test(objective.misfit.observations)
    test, times = problem.experiments[k], schedule(objective.misfit.observations, k)
    chosen = thinned(old.comm, sensors[old.comm.rank :: old.comm.size], MOST_SENSORS)
    pump = [
        replace(w, radius=None, resistance=0.0)
        for w in test.wells
        if w.point == test.wells[0].point
    ]
    # The last experiment has no well. It shows what the other drives add at either place.
    wells = [*([replace(each, at=at) for each in pump] for at in chosen), []]
    prefix = max(problem.names, key=len) + "+"
    added = [replace(test, name=f"{prefix}{j}", wells=each) for j, each in enumerate(wells)]
    named = [replace(e, name=n) for e, n in zip(problem.experiments, problem.names, strict=True)]
    model: Any = discretise(replace(problem, experiments=[*named, *added]))
    names = [
        n.partition("[")[0] + f"[{problem.names[k]}]" if n not in old.symbols.names else n
        for n in model.symbols.names
    ]
    scalars = np.array([old.symbols.names.index(name) for name in names], dtype=int)
    origins = np.append(np.arange(len(named)), [k] * len(added))
    if not problem.transient:
        model.values = old.values[:, origins]
    model.set(old.q)
    model.assign(old.scalars[scalars])
    places = [points[:0]] * len(named) + [points] * len(chosen) + [np.vstack([points, chosen])]
    simulation = simulation_of(Observations(model, [_readings(at, times[0]) for at in places]))
    *tables, rest = _tables(knowledge, modes, simulation, scalars)[len(named) :]
    weights = _weights(knowledge, simulation.observations, origins, [times] * len(origins))
    shape = len(points), len(times[0]), len(modes.x)
    here, there = np.split(rest.reshape(-1, *shape[1:]), [len(points)])
    table = np.hstack([t.reshape(shape) - here + own for t, own in zip(tables, there, strict=True)])
    weight = np.hstack([each.reshape(shape[:2]) for each in weights[len(named) : -1]])
    existing = objective.misfit.observations
    centred = existing.levelless[k] or problem.data.offsets or _reference(existing, k) is not None
    return _over_noise(table, weight * len(sensors) / len(chosen), modes, bool(centred))


def typical_test(observations: Observations) -> int:
    """The experiment whose first well has the median rate."""
    model = observations.model
    rates = {}
    for k, (each, label) in enumerate(zip(model.problem.experiments, model.labels, strict=True)):
        if each.wells and not model.floating[k]:
            rate = model.assembler.amplitude(each.wells[0].rate, label)
            values = {**model.symbols.values(model.scalars, k), "t": schedule(observations, k)[0]}
            rates[k] = np.max(np.abs(rate(values)))
    if not rates:
        raise InputError(
            "A new well repeats a typical test, but no experiment has a well that could run alone. "
            "Give one a well, in a body that is not insulated if it is steady, or plan sensors."
        )
    return sorted(rates, key=rates.__getitem__)[len(rates) // 2]


def _reference(observations: Observations, k: int) -> NDArray | None:
    """Where all readings are differences, a new sensor is read against the usual reference."""
    survey, comm = observations.surveys[k], observations.comm
    if total(comm, (~survey.differential).sum()):
        return None
    places, counts = np.unique(
        np.concatenate(comm.allgather(survey.reference)), axis=0, return_counts=True
    )
    return places[counts.argmax()]


def _readings(points: NDArray, times: NDArray, reference: NDArray | None = None) -> Readings:
    at = points.repeat(len(times), axis=0)
    against = None if reference is None else np.broadcast_to(reference, at.shape)
    return Readings(
        at, np.zeros(len(at)), times=np.tile(times, len(points)), reference=against, spread=True
    )


def _tables(knowledge: Knowledge, modes: Modes, simulation: Any, scalars: NDArray) -> list[NDArray]:
    """For each experiment, its readings by modes. `scalars` picks the simulation's parameters."""
    objective = knowledge.objective
    misfit: Any = objective.misfit
    simulation.predict()
    table = np.column_stack([simulation.jvec(objective.to_edges(each)) for each in modes.x])
    for step, amounts in zip(_STEP * np.eye(len(misfit.scalars)), modes.y.T, strict=True):
        ends = (misfit.parameter.physical(misfit.scalars + h)[scalars] for h in (step, -step))
        table += np.outer(simulation.difference(*ends), amounts / (2 * _STEP))
    return [table[part] for part in simulation.observations.parts]


def _weights(
    knowledge: Knowledge, observations: Observations, origins: NDArray, schedules: Any
) -> list[NDArray]:
    """1 / variance: that of the noise's mean over a span, and of the mesh's error beside a well."""
    typical = knowledge.objective.unknowns.typical
    return [
        1
        / (
            knowledge.sigma[k] ** 2 / np.resize(counts, len(s.value))
            + (s.mesh_error / typical) ** 2
        )
        for s, k, (_, counts) in zip(observations.surveys, origins, schedules, strict=True)
    ]


def _over_noise(table: NDArray, weights: NDArray, modes: Modes, centred: bool) -> NDArray:
    """The detail that the modes leave out counts as noise. An unknown offset takes the mean."""
    if centred:
        table -= weights[:, None] @ table / weights.sum(axis=1)[:, None, None]
    table *= np.sqrt(weights)[..., None]
    if not modes.exact:
        detail = table[..., (samples := slice(modes.count, len(modes.x)))]
        root = np.linalg.cholesky(np.eye(table.shape[1]) + detail @ detail.mT)
        table = np.linalg.inv(root) @ np.delete(table, samples, axis=2)
    return np.linalg.qr(table, mode="r") if table.shape[1] > table.shape[2] else table
