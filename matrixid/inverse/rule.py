"""What the driver asks of a rule that takes steps."""

from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from matrixid.inverse.counting import Count


@dataclass(frozen=True)
class Move:
    """The outcome of a step. It is `stuck` where nothing lowered the objective."""

    residual: float
    length: float
    converged: bool
    stuck: bool = False
    linear_iterations: int = 0
    count: Count | None = None


class Rule(Protocol):
    """Moves the objective. `scalars` and `vertices` hold what a checkpoint must keep of it."""

    limit: int
    scalars: dict[str, Any]
    vertices: dict[str, NDArray]

    def step(self) -> Move: ...
