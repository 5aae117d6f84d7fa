"""The sizes of the synthetic problems, and where their readings are cached."""

from dataclasses import asdict, astuple, dataclass, replace
from functools import cache
from hashlib import sha256
from math import factorial
from pathlib import Path
from typing import Any

from benchmarks.session import Missing, Outcome, Session

_RECIPE = Path(__file__).parent / "measurements" / "synthetic.py"


@dataclass(frozen=True)
class Plan:
    """(−1, 1)ᵈ with `side` segments on each side, simulated with `finer` times as many.

    With `sensors`, the experiments are pumping tests that share them; otherwise full fields.
    """

    dim: int
    side: int
    experiments: int
    sensors: int = 0
    finer: float = 1.5

    @property
    def cells(self) -> int:
        return factorial(self.dim) * self.side**self.dim

    @property
    def mesh(self) -> str:
        return f"{self.cells:,} {'triangles' if self.dim == 2 else 'tetrahedra'}"


def readings(session: Session, plan: Plan) -> Path:
    """The file of the plan's readings, which another process simulates if none has yet."""
    digest = sha256(_RECIPE.read_bytes()).hexdigest()[:8]
    file = session.scratch / f"readings-{'-'.join(map(str, astuple(plan)))}-{digest}.npy"
    if not file.exists():
        given = {"plan": asdict(plan), "readings": file}
        if not (made := session.measure("measurements.synthetic:simulate", 600, **given)).measured:
            raise Missing(f"simulation: {made.figures}")
    return file


def identified(session: Session, plan: Plan, cap: float, ranks: int = 1, **options: Any) -> Outcome:
    """Identify Q from the plan's readings."""
    try:
        given = {"plan": asdict(plan), "readings": readings(session, plan)}
    except Missing as reason:
        return Outcome(reason)
    return session.measure("measurements.identification:run", cap, ranks, **given, **options)


def pilot_weight(session: Session, plan: Plan, side: int) -> float:
    """The smooth penalty's automatic weight, for the same experiments on a small mesh.

    The default run would not do: it may choose a Matérn prior, whose weight means something else.
    """
    return _pilot(session, replace(plan, side=side))["weight"]


@cache
def _pilot(session: Session, plan: Plan) -> Outcome:
    return identified(session, plan, 60, weight="auto")
