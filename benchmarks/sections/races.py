"""Who races on which case, with which weight."""

from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from typing import Any

from benchmarks.session import Missing, Outcome, Session, Skipped


@dataclass(frozen=True, eq=False)
class Racer:
    """A solver, with the winning weight of its sweep for each case and goal.

    Attributes:
        package: What must be importable.
        limit: The seconds after which it is stopped.
        sweep: The weights that `--sweep` tries.
    """

    name: str
    solver: str
    package: str
    limit: float
    sweep: tuple[float, ...]
    weights: dict[tuple[str, float], float]


def _half_decades(first: int, last: int) -> tuple[float, ...]:
    return tuple(float(f"{m}e{k}") for k in range(first, last) for m in (1, 3))


MATRIXID = Racer(
    "matrixid",
    "measurements.race:ours",
    "matrixid",
    20,
    _half_decades(-7, -3),
    {("fibres", 0.03): 1e-5, ("fibres", 0.01): 3e-6, ("block", 0.045): 1e-4},
)
TUNED = Racer(
    "hIPPYlibx, tuned",
    "peers.hippylib:tuned",
    "hippylibX",
    40,
    _half_decades(-9, -5),
    {("fibres", 0.03): 1e-7, ("fibres", 0.01): 1e-8, ("block", 0.045): 3e-8},
)
OWN_SOLVERS = Racer(
    "hIPPYlibx, its own solvers",
    "peers.hippylib:own_solvers",
    "hippylibX",
    60,
    _half_decades(-9, -6),
    {("fibres", 0.03): 1e-8},
)
ADJOINT = Racer(
    "dolfinx-adjoint",
    "peers.adjoint:solve",
    "dolfinx_adjoint",
    120,
    _half_decades(-7, -5),
    {("fibres", 0.03): 1e-6},
)


def require(package: str) -> None:
    if find_spec(package) is None:
        raise Skipped(f"{package} cannot be imported")


def lap(session: Session, racer: Racer, case: str, goal: float) -> Outcome:
    """The racer's best way to the goal: at its stored weight, or at any of the sweep's."""
    swept = session.sweep in ("all", racer.name)
    weights = racer.sweep if swept else (racer.weights[case, goal],)
    goals = tuple(g for (c, g), weight in racer.weights.items() if c == case and weight in weights)
    try:
        laps = _race(session, racer, case, weights, goals)["laps"]
    except Missing as reason:
        return Outcome(reason)
    return Outcome(min((each for each in laps if each["goal"] == goal), key=_rank))


@cache
def _race(session: Session, racer: Racer, case: str, weights: tuple, goals: tuple) -> Outcome:
    require(racer.package)
    limit = 0.5 if session.toy else racer.limit
    return session.measure(
        "measurements.race:run",
        60 + 1.5 * limit * len(weights),
        solver=racer.solver,
        case=session.case(case),
        weights=weights,
        goals=goals,
        limit=limit * session.patience,
        repeats=1 if session.toy or len(weights) > 1 else 5,
    )


def _rank(lap: dict[str, Any]) -> tuple[bool, float]:
    """Processor time picks the winner, since other work on the machine disturbs it less."""
    return not lap["reached"], lap["processor"] if lap["reached"] else lap["error"]
