"""What the driver asks of a rule that takes steps."""

from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from matrixid.inverse.weights.freedom import Count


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
    """Moves the objective. A checkpoint keeps its `name`, `scalars` and `vertices`."""

    name: str
    limit: int
    scalars: dict[str, Any]
    vertices: dict[str, NDArray]

    def step(self) -> Move: ...
