"""What is known today: an earlier fit or else the prior, as an objective to linearise.

All calls are collective.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import Caution, InputError
from matrixid.fem.fields import as_tensors
from matrixid.fem.grid import Grid
from matrixid.forward.observation.reconstruction import take_boundary_values
from matrixid.forward.synthetic import simulate
from matrixid.inverse.diagnostics.review import prepare
from matrixid.inverse.formulation import formulate, is_unpenalised
from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.hessian import Hessian
from matrixid.inverse.optimisers.uniform import Start
from matrixid.inverse.planning.places import thinned
from matrixid.inverse.weights.choice import impose
from matrixid.inverse.weights.search import variance
from matrixid.parallel import largest, quantile, total
from matrixid.problem import Penalty, Problem, Readings, Tensor

#: The states of one problem agree to this share, whatever the solver and the ranks.
_SAME = 1e-4
_ASSUMED_NOISE = "1%"
#: An experiment without sensors gets so many, with this share of a real one's weight.
_STAND_INS, _NOTHING = 20, 1e-14
_PRIOR_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class Earlier:
    """A result. Its `readings`' rms and each state's range tell its problem from others."""

    origin: str
    summary: Mapping[str, Any]
    Q: Tensor
    readings: float
    ranges: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The posterior's covariance is 2 · `variance` · the inverse of the objective's Hessian.

    Attributes:
        sigma: The standard deviation of a new reading, for each experiment.
        sensed: For each experiment, whether it has sensors.
    """

    objective: Objective
    variance: float
    freedom: float
    sigma: NDArray
    sensed: NDArray
    notes: list[str]

    def __post_init__(self) -> None:
        if self.objective.measured:
            self.objective.measured.variance = self.variance


def has_readings(problem: Problem) -> bool:
    """Planned readings have places and times, but values that are missing or 0."""
    given = [each.readings for each in problem.experiments if each.readings is not None]
    read = any(not isinstance(r, Readings) or np.nan_to_num(r.values).any() for r in given)
    return total(problem.mesh.comm, read) > 0


def after_fit(problem: Problem, earlier: Earlier) -> Knowledge:
    summary, objective = earlier.summary, _restored(problem, earlier)
    misfit, notes = objective.misfit, list[str]()
    freedom = (summary["weight_curve"] or [{"freedom": 0.0}])[-1]["freedom"]
    if summary["noise"] is None:
        raise InputError(
            "The readings show no noise, so another one has no worth. Give noise under [data]."
        )
    excess = max(summary["chi2"] or 1.0, 1.0)
    if (prior := summary.get("prior")) and prior["kind"] == "matern":
        impose(objective, prior["length"], prior["smoothness"], prior["sigma"])
        noise = objective.weight
    elif misfit.kind == "least squares":
        noise = excess if summary["noise_stated"] else summary["noise"] ** 2
    else:
        noise = variance(objective, freedom)
    # Residuals that are correlated widen a fit's intervals, and would widen the next fit's.
    errors = [each for zone in summary["zones"] if (each := zone.get("errors")) and each["noise"]]
    widening = np.median([1 + ((e["model"] or 0) / e["noise"]) ** 2 for e in errors] or 1.0)
    if widening * excess > 2:
        notes.append(
            f"The model's error shows in the residuals, so each reading counts as if its noise "
            f"were {np.sqrt(widening * excess):.2g} times as large."
        )
    if not summary["converged"]:
        notes.append(Caution("The fit did not converge, and the plan rests on its last step."))
    unit, factor = (1.0, noise) if misfit.kind == "least squares" else (summary["noise"], excess)
    sigma = _sigma(objective, unit) * np.sqrt(widening * factor)
    return Knowledge(objective, noise * widening, freedom, sigma, sigma > 0, notes)


def before_readings(problem: Problem) -> Knowledge:
    """Takes the prior and the parameters' guesses as true, and simulates the planned readings."""
    comm, notes = problem.mesh.comm, list[str]()
    if (Q := problem.coefficient.prior) is None:
        Q = float(np.clip(1.0, *problem.coefficient.bounds))
        notes.append(Caution(f"Q was taken as {Q:g}. Give a guess as prior under [coefficient]."))
    planned: list[Any] = [each.readings for each in problem.experiments]
    sensed = np.array([each is not None for each in planned])
    stated = total(comm, any(each is not None and each.sigma is not None for each in planned))
    if problem.data.noise is None and not stated:
        problem = replace(problem, data=replace(problem.data, noise=_ASSUMED_NOISE))
        notes.append(Caution(f"The noise was taken as {_ASSUMED_NOISE}. Give it under [data]."))
    if not sensed.all():
        stand_ins = thinned(comm, Grid(problem.mesh).centres, _STAND_INS)
        planned = [each or Readings(stand_ins, np.zeros(len(stand_ins))) for each in planned]
    simulated = simulate(_with(problem, planned), Q).experiments
    problem = _with(
        problem, [_filled(*pair, comm) for pair in zip(planned, simulated, strict=True)]
    )
    objective = _at(replace(problem, coefficient=replace(problem.coefficient, prior=Q)), Q, {})
    misfit = objective.misfit
    shares = np.where(sensed, 1.0, _NOTHING)[misfit.observations.experiment]
    if not sensed.all():
        misfit.data = replace(misfit.data, weights=misfit.data.weights * shares)
        objective.move(objective.x)
    if (penalty := problem.penalty or Penalty()).kind == "matern":
        usual = {"length": objective.unknowns.extent.length / 4, "smoothness": 1.0, "sigma": 1.0}
        given = {
            k: v if getattr(penalty, k) == "auto" else getattr(penalty, k) for k, v in usual.items()
        }
        impose(objective, **given)
        objective.weight = 1.0
        notes += [
            f"The prior's {k} was taken as {v:.3g}." for k, v in usual.items() if given[k] is v
        ]
    elif penalty.weight == "auto" and not is_unpenalised(problem):
        objective.weight = _unit_weight(objective)
        notes.append("log Q is taken to be known to within ±1, a factor of 2.7, beforehand.")
    return Knowledge(objective, 1.0, 0.0, _sigma(objective, np.nan), sensed, notes)


def _restored(problem: Problem, earlier: Earlier) -> Objective:
    summary, comm = earlier.summary, problem.mesh.comm

    def require(same: Any, what: str) -> None:
        if not same:
            raise InputError(
                f"{earlier.origin} is the result of another problem: {what}. Give this problem's "
                "own result, or none to have it identified first."
            )

    cells = problem.mesh.topology.index_map(problem.mesh.topology.dim).size_global
    require(summary["cells"] == cells, "its mesh differs")
    require(sorted(earlier.ranges) == sorted(problem.names), "its experiments differ")
    was, values = summary["settings"]["coefficient"], summary.get("parameters") or {}
    same = all(was[key] == getattr(problem.coefficient, key) for key in ("kind", "per"))
    same &= {name.partition("[")[0] for name in values} == set(problem.unknown_parameters)
    require(same, "its unknowns differ")
    if not is_unpenalised(problem):
        settings = summary["settings"]["penalty"]
        penalty = Penalty(kind=settings["kind"], scale=settings["scale"])
        problem = replace(problem, penalty=penalty)
    objective = _at(problem, earlier.Q, {name: each["value"] for name, each in values.items()})
    objective.weight, simulation = summary["weight"], objective.misfit.simulation
    read = simulation.observations.value
    squares, count = total(comm, [np.nansum(read**2), np.isfinite(read).sum()])
    require(np.isclose(np.sqrt(squares / count), earlier.readings, 1e-9, 0), "its readings differ")
    ranges = [largest(comm, u) + largest(comm, -u) for u in simulation.states.T]
    known = [earlier.ranges[name] for name in problem.names]
    same = np.allclose(ranges, known, _SAME, _SAME * max(known))
    require(same, "its body, boundaries or sources differ")
    return objective


def _at(problem: Problem, Q: Tensor, values: Mapping[str, float]) -> Objective:
    """The problem's objective at this Q and these parameters, or else their guesses."""
    simulation = prepare(problem)
    take_boundary_values(simulation.observations)
    model, symbols = simulation.model, simulation.model.symbols
    if symbols.names:
        guesses = zip(symbols.names, symbols.guesses, strict=True)
        model.assign(np.array([values.get(name, guess) for name, guess in guesses]))
    cells, dim = model.diffusion.localised(as_tensors(model.grid, Q, "Q")), model.grid.dim
    volumes = simulation.observations.extent.volumes
    logs, volume = total(model.comm, [volumes @ np.linalg.slogdet(cells)[1], volumes.sum()])
    size = float(np.exp(logs / volume / dim))
    start = Start(size, size * np.eye(dim))
    objective = formulate(simulation, simulation.observations.usable, start=start).objective
    objective.move(objective.unknowns.of(cells))
    objective.misfit.retune(None)
    return objective


def _sigma(objective: Objective, estimated: float) -> NDArray:
    data, parts = objective.misfit.data, objective.misfit.observations.parts
    if data.sigma is None:
        return np.full(len(parts), estimated)
    return np.array([quantile(objective.comm, data.sigma[k][data.used[k]], 0.5) for k in parts])


def _unit_weight(objective: Objective) -> float:
    """The weight under which the prior gives each entry of log Q a mean variance of 1."""
    unknowns, prior, hessian = objective.unknowns, objective.prior, Hessian(objective)
    objective.weight = 1 / prior.reference
    hessian.linearise(gaussian=True)
    hessian.update(with_misfit=False)
    samples = hessian.solve(np.array([prior.sample(k) for k in range(_PRIOR_SAMPLES)]), 0.01)[0]
    squares = (samples**2).mean(axis=(0, 2)) / unknowns.scale.sizes(objective.x) ** 2
    mean = (
        unknowns.dot(unknowns.from_cells(unknowns.extent.volumes), squares) / unknowns.extent.volume
    )
    return 2 * objective.weight**2 * mean


def _filled(planned: Readings, simulated: Any, comm: Any) -> Readings:
    values = simulated.readings.values
    values = values if planned.spread else np.concatenate(comm.allgather(values))
    return replace(planned, values=values, baseline=None)


def _with(problem: Problem, readings: list[Readings]) -> Problem:
    pairs = zip(problem.experiments, readings, strict=True)
    return replace(problem, experiments=[replace(each, readings=own) for each, own in pairs])
