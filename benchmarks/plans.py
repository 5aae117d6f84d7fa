"""The sizes of the synthetic problems, and where their readings are cached."""

from dataclasses import asdict, astuple, dataclass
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


def identified(session: Session, plan: Plan, cap: float, ranks: int = 1, **options: Any) -> Outcome:
    """Identify Q from the plan's readings, which another process simulates if none has yet."""
    digest = sha256(_RECIPE.read_bytes()).hexdigest()[:8]
    readings = session.scratch / f"readings-{'-'.join(map(str, astuple(plan)))}-{digest}.npy"
    given = {"plan": asdict(plan), "readings": readings}
    if not readings.exists():
        made = session.measure("measurements.synthetic:simulate", 200, **given)
        if not made.measured:
            return Outcome(Missing(f"simulation: {made.figures}"))
    return session.measure("measurements.identification:run", cap, ranks, **given, **options)
