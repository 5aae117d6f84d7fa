"""A plan from start to end."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from matrixid.errors import Caution, InputError
from matrixid.inverse.planning import sensitivities
from matrixid.inverse.planning.knowledge import Earlier, Knowledge, after_fit, before_readings
from matrixid.inverse.planning.modes import Modes, find_modes
from matrixid.inverse.planning.places import Candidates, Focus, anywhere, thinned
from matrixid.inverse.planning.selection import Proposal, Selection
from matrixid.inverse.posterior.assessment import Assessment
from matrixid.inverse.posterior.errors import Errors
from matrixid.inverse.posterior.intervals import describe_parameters, describe_zones
from matrixid.inverse.records import Interval
from matrixid.problem import Problem

#: By dimension, the most candidates: about 40 and 14 along each side.
_CANDIDATES = {2: 1600, 3: 2800}
#: The most entries of all candidates' sensitivities.
_ENTRIES = 30_000_000
#: A positive quantity is not determined if its interval spans more than this factor.
_VAGUE = 100.0
_NORMAL = 1e6  # degrees of freedom, for which Student's t is the normal distribution


@dataclass(frozen=True)
class Forecast:
    """A value's 95% interval with the present sensors, and with the proposals too."""

    value: float
    present: Interval
    proposed: Interval


@dataclass(frozen=True, eq=False)
class Design:
    """Where to measure next. It is the same on every rank.

    Attributes:
        proposals: Sensors, best first, and then wells.
        intervals: For each named parameter, and each zone's mean, ratio and angle.
        focus: What the variance is of.
        candidates: The places that were compared, `listed` if the user gave them.
        worth: By kind, the share of the variance that one more would remove at each candidate.
            It is NaN where the place cannot be used.
        sensors: The places of the present ones.
        fitted: Whether it rests on readings, or else on the prior.
    """

    problem: Problem
    proposals: Sequence[Proposal]
    intervals: Mapping[str, Forecast]
    focus: str
    candidates: NDArray
    listed: bool
    worth: Mapping[str, NDArray]
    sensors: NDArray
    fitted: bool
    notes: Sequence[str]
    warnings: Sequence[str]


@threadpool_limits.wrap(limits=1)
def design(
    problem: Problem,
    earlier: Earlier | None,
    counts: Mapping[Any, int],
    listed: NDArray | None,
    where: str | Callable | None,
) -> Design:
    """Propose `counts` of each kind, from an earlier result or else from the prior. Collective."""
    knowledge = before_readings(problem) if earlier is None else after_fit(problem, earlier)
    objective, comm, notes = knowledge.objective, problem.mesh.comm, list(knowledge.notes)
    observations = objective.misfit.observations
    focus = Focus.of(objective.model, objective.unknowns.extent, where)
    sensors, fixtures = _sensors(knowledge)
    modes = find_modes(knowledge, focus)
    points = listed
    if points is None:
        times = [len(sensitivities.schedule(observations, k)[0]) for k in range(len(problem.names))]
        rows = max(sum(times), sensitivities.MOST_SENSORS * max(times) * bool(counts["well"]))
        most = min(_CANDIDATES[sensors.shape[1]], _ENTRIES // (rows * len(modes.x)))
        points = anywhere(objective.model, observations.extent, max(most, 100))
    candidates = Candidates(observations, points, fixtures)
    if listed is not None and (barred := (candidates.worth == 0).sum()):
        notes.append(
            f"{barred:,} of the candidates cannot be used: they are on a boundary with a fixed "
            "value, or too near to a well or a sensor."
        )
    selection, worth = Selection(comm, modes, candidates), {}
    if counts["sensor"] or not counts["well"]:
        table = sensitivities.of_sensors(knowledge, modes, points[selection.mine])
        worth["sensor"] = selection.choose("sensor", counts["sensor"], table)
    if counts["well"]:
        if not len(read := np.vstack([sensors, *(each.at for each in selection.proposals)])):
            raise InputError("A new well needs sensors to be read at. Plan some sensors too.")
        table = sensitivities.of_wells(knowledge, modes, points[selection.mine], read)
        worth["well"] = selection.choose("well", counts["well"], table)
    intervals = _forecasts(knowledge, modes, selection.root, earlier)
    notes += _undetermined(intervals, bool(selection.proposals))
    return Design(
        problem,
        selection.proposals,
        intervals,
        focus.name,
        points,
        listed is not None,
        worth,
        sensors,
        earlier is not None,
        notes=[each for each in notes if not isinstance(each, Caution)],
        warnings=[each for each in notes if isinstance(each, Caution)],
    )


def _sensors(knowledge: Knowledge) -> tuple[NDArray, NDArray]:
    """The places that are read, and those of them that are not part of a full field."""
    observations = knowledge.objective.misfit.observations
    places, dim = [], observations.model.grid.dim
    for counted in (
        knowledge.sensed,
        knowledge.sensed & [not s.full for s in observations.surveys],
    ):
        chosen = [
            s.places.reshape(-1, dim)
            for s, c in zip(observations.surveys, counted, strict=True)
            if c
        ]
        points = np.vstack([np.empty((0, dim)), *chosen])
        points = np.unique(points[~np.isnan(points).any(axis=1)], axis=0)
        places.append(thinned(observations.comm, points, np.iinfo(int).max))
    return places[0], places[1]


def _forecasts(
    knowledge: Knowledge, modes: Modes, root: NDArray, earlier: Earlier | None
) -> dict[str, Forecast]:
    objective, found = knowledge.objective, []
    zones = objective.comm.bcast(modes.x).swapaxes(0, 1) if modes.exact else []
    for factors in (np.eye(modes.count), root[: modes.count].T):
        spreads = [factors @ each[: modes.count] for each in (*zones, modes.y)]
        *of_zones, of_scalars = (Errors([(each.T @ each, _NORMAL)]) for each in spreads)
        assessment = Assessment(0.0, zones=of_zones, scalars=of_scalars)
        described = describe_parameters(objective, assessment).items()
        parameters = {name: vars(each) for name, each in described}
        found.append(_listed(list(map(vars, describe_zones(objective, assessment))), parameters))
    fitted = (
        _listed(earlier.summary["zones"], earlier.summary.get("parameters") or {})
        if earlier
        else {}
    )
    correlated = earlier and any(
        (z.get("errors") or {}).get("model") for z in earlier.summary["zones"]
    )
    forecasts = {}
    for name, (value, present) in found[0].items():
        forecasts[name] = forecast = Forecast(value, present, found[1][name][1])
        if correlated and name in fitted:
            forecasts[name] = _stretched(name, forecast, fitted[name][1])
    return forecasts


def _listed(zones: Sequence[Any], parameters: Mapping[str, Any]) -> dict[str, tuple[float, Any]]:
    """Each quantity's value and interval, as far as it has one."""
    found = {
        f"{key} of Q" + f" in {zone['name']}" * (len(zones) > 1): (
            zone[key],
            zone["intervals"].get(key),
        )
        for zone in zones
        for key in (("mean",) if zone["anisotropic"] is None else ("mean", "ratio", "angle"))
    }
    found |= {name: (each["value"], each["interval"]) for name, each in parameters.items()}
    return {name: each for name, each in found.items() if each[1] and None not in each[1]}


def _stretched(name: str, forecast: Forecast, fitted: Interval) -> Forecast:
    """The model's error widens each interval of a fit in its own way. They shrink alike, though."""
    value, angle = forecast.value, name.startswith("angle of ")
    logarithmic = min(fitted[0], forecast.present[0]) > 0 and not angle
    scale, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
    reach, before, after = scale([fitted[1], forecast.present[1], forecast.proposed[1]]) - scale(
        value
    )
    low, high = back(scale(value) + np.array([-1, 1]) * reach * after / before).tolist()
    least = 1.0 if name.startswith("ratio of ") else -np.inf
    return Forecast(value, (fitted[0], fitted[1]), (max(low, least), high))


def _undetermined(intervals: Mapping[str, Forecast], proposed: bool) -> list[str]:
    def vague(when: str) -> str:
        ends = {k: getattr(v, when) for k, v in intervals.items() if not k.startswith("angle of ")}
        return ", ".join(name for name, (low, high) in ends.items() if 0 < _VAGUE * low < high)

    notes = list[str]()
    if names := vague("present"):
        notes.append(Caution(f"The present sensors do not determine: {names}."))
    if proposed and (names := vague("proposed")):
        notes.append(Caution(f"Even with the proposals, these stay undetermined: {names}."))
    return notes
