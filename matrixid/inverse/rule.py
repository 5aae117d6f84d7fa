"""What the driver asks of a rule that takes steps."""

from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray


@dataclass(frozen=True)
class Move:
    """The outcome of a step. `freedom` is the fit's degrees of freedom, where they were counted."""

    residual: float
    length: float
    converged: bool
    stuck: bool = False
    linear_iterations: int = 0
    freedom: float | None = None


class Rule(Protocol):
    """Moves the objective. `scalars` and `vertices` hold what a checkpoint must keep of it."""

    limit: int
    scalars: dict[str, Any]
    vertices: dict[str, NDArray]

    def step(self) -> Move: ...
