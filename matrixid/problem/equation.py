"""The terms of the equation beside diffusion, and the numbers identified along with Q."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

from dolfinx.fem import Constant

from matrixid.errors import InputError
from matrixid.problem.checks import check_choices, instance, number, positive, settle
from matrixid.problem.values import Value, as_value, settle_values


@dataclass(frozen=True, eq=False)
class Equation:
    """storage·∂u/∂t − div(Q∇u) + reaction·(u − ambient) = source + Σ rate·δ(x − well).

    Attributes:
        storage: ρc, or storativity. Giving it makes the problem transient.
        reaction: Loss from a plate's faces, leakage or perfusion.
        ambient: Also the default of a boundary's ambient.
        initial: u at t = 0, or "steady" for the state under the conditions just before.
            Default: ambient.
        time: The Constant that stands for t in UFL expressions.
    """

    storage: Value | None = None
    reaction: Value = 0.0
    ambient: Value = 0.0
    initial: Value | None = None
    time: Constant | None = None

    def __post_init__(self) -> None:
        settle_values(self, "storage", "initial")
        settle(self, **{key: as_value(key, getattr(self, key)) for key in ("reaction", "ambient")})
        if isinstance(self.storage, float):
            positive("storage", self.storage, "a positive number, or none for a steady problem")
        if isinstance(self.reaction, float) and self.reaction < 0:
            raise InputError(f"reaction is {self.reaction:g}. Give 0 or a positive number.")
        if self.time is not None:
            instance("time", self.time, Constant)
            as_value("time", self.time)


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number that is identified along with Q.

    Attributes:
        guess: Where to start. A Constant also stands for the parameter in UFL expressions.
        sigma: How well the guess is known. Without it, the parameter stays positive.
        per: Gives each experiment or each zone a value of its own.
        start: The guess as a float, as it was when the parameter was made.
    """

    guess: float | Constant
    _: KW_ONLY
    sigma: float | None = None
    per: Literal[None, "experiment", "zone"] = None
    start: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        check_choices(self)
        settle(self, start=as_float("guess", self.guess))
        if not isinstance(self.guess, Constant):
            settle(self, guess=self.start)
        if self.sigma is None:
            positive("guess", self.start, "a positive number, or add sigma to allow either sign")
        else:
            settle(self, sigma=positive("sigma", self.sigma))


def as_float(name: str, given: Any, wanted: str = "a finite number") -> float:
    return number(name, given.value if isinstance(given, Constant) else given, wanted)
