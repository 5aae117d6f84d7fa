"""How to identify Q: what is known of it, the penalty, the noise and the solver."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
import ufl
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.problem.checks import (
    check_choices,
    instance,
    interval,
    is_collection,
    is_number,
    number,
    numbers,
    positive,
    refuse,
    settle,
    truth,
    whole,
)
from matrixid.problem.values import Series, Tensor, Value, as_value, is_function

#: One of the paper's sequences: a constant, or f(m) for the steps m = 1, 2, …
StepSequence: TypeAlias = float | Callable[[int], float]

_AXIAL = ("transverse", "laminate")
_RANGES = {"smoothness": (0.1, 10), "length": (0, np.inf), "sigma": (1e-6, 20)}


@dataclass(frozen=True, eq=False)
class Measured:
    """Values of Q from cores or coupons, at `points` of shape (n, d).

    Attributes:
        values: A matrix for each, or a number: the geometric mean of the principal values.
        sigma: The standard deviation of the natural logarithm: one number, or one for each.
    """

    points: NDArray
    values: NDArray
    sigma: NDArray

    def __post_init__(self) -> None:
        points, values, sigma = (numbers(name, given) for name, given in vars(self).items())
        if points.shape[1:] not in ((2,), (3,)) or not len(points) or not np.isfinite(points).all():
            refuse("points", self.points, "finite positions, of shape (n, 2) or (n, 3)")
        count, dim = points.shape
        if values.shape not in ((count,), (count, dim, dim)) or not np.isfinite(values).all():
            refuse("values", self.values, f"a finite number or {dim}×{dim} matrix for each point")
        if sigma.shape not in ((), (count,)) or not ((sigma > 0) & np.isfinite(sigma)).all():
            refuse("sigma", self.sigma, "a positive number, or one for each point")
        matrices = values if values.ndim > 1 else values[:, None, None]
        skew = abs(matrices - matrices.mT).max(axis=(1, 2)) > 1e-9 * abs(matrices).max(axis=(1, 2))
        if (bad := skew | (np.linalg.eigvalsh(matrices)[:, 0] <= 0)).any():
            raise InputError(
                f"The measured Q at {points[bad][0].tolist()} is {values[bad][0].tolist()}. "
                "Give a positive number, or a symmetric positive definite matrix."
            )
        settle(self, points=points, values=values, sigma=np.broadcast_to(sigma, count))


@dataclass(frozen=True, eq=False, kw_only=True)
class Coefficient:
    """What is known of Q. `bounds` hold its eigenvalues; `prior` defaults to the uniform fit.

    A "transverse" Q has one value along `axis` and one across it. A "laminate" has one along
    `axis`, by default z, and a full tensor in the plane across it.
    """

    kind: Literal["tensor", "diagonal", "isotropic", "transverse", "laminate"] = "tensor"
    per: Literal["cell", "zone", "domain"] = "cell"
    bounds: tuple[float, float] = (0.0, np.inf)
    prior: Tensor | None = None
    axis: Sequence[Value] | None = None
    measured: Measured | None = None

    def __post_init__(self) -> None:
        check_choices(self)
        wanted = "[low, high], 0 ≤ low < high"
        if (bounds := interval("bounds", self.bounds, wanted))[0] < 0:
            refuse("bounds", self.bounds, wanted)
        if self.prior is not None:
            settle(self, prior=as_tensor("prior", self.prior))
        if self.measured is not None:
            instance("measured", self.measured, Measured)
        if self.axis is None and self.kind == "transverse":
            raise InputError('kind "transverse" needs an axis. Give one, such as [0, 0, 1].')
        if self.axis is not None and self.kind not in _AXIAL:
            raise InputError('axis goes with the kinds "transverse" and "laminate". Choose one.')
        settle(self, bounds=bounds, axis=None if self.axis is None else _as_axis(self.axis))


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """The penalty and its weight. "a-priori" is the paper's choice from mesh size and noise.

    The kind "auto" is "smooth", unless the readings favour a Matérn prior for a Q per cell. That
    has a `smoothness` ν, a `length` √(2ν) / κ or one for each axis, and log Q's standard
    deviation `sigma`. Giving one of these asks for it.
    """

    kind: Literal["auto", "smooth", "matern", "tv", "l2"] = "auto"
    scale: Literal["log", "linear"] = "log"
    weight: float | Literal["auto", "a-priori"] = "auto"
    smoothness: float | Literal["auto"] = "auto"
    length: float | Sequence[float] | Literal["auto"] = "auto"
    sigma: float | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        check_choices(self)
        if not (isinstance(self.weight, str) and self.weight in ("auto", "a-priori")):
            wanted = '"auto", "a-priori" or a number ≥ 0'
            if (weight := number("weight", self.weight, wanted)) < 0:
                refuse("weight", weight, wanted)
            settle(self, weight=weight)
        for name in ("smoothness", "length", "sigma"):
            if not (isinstance(given := getattr(self, name), str) and given == "auto"):
                if self.kind not in ("auto", "matern"):
                    raise InputError(
                        f'{name} goes with the kind "matern". Choose it, or drop {name}.'
                    )
                settle(self, kind="matern", **{name: _hyperparameter(name, given)})
        if self.kind == "matern" and (self.scale != "log" or self.weight in (0, "a-priori")):
            raise InputError(
                'The kind "matern" is a prior of log Q, and its weight is the noise\'s variance. '
                "Leave out scale and weight."
            )
        if self.kind == "auto" and (self.scale != "log" or self.weight != "auto"):
            settle(self, kind="smooth")


@dataclass(frozen=True, kw_only=True)
class Data:
    """How to treat the readings.

    Attributes:
        noise: A standard deviation, or a share of the readings' rms such as "1%".
            Default: estimated.
        loss: "robust" limits the pull of outliers.
        extend: Extend readings on part of the body once, by least energy, to a full field.
        window: The first and the last time to fit.
        offsets: What has an unknown constant added to its readings.
    """

    noise: float | str | None = None
    loss: Literal["squares", "robust"] = "squares"
    extend: bool = False
    window: tuple[float, float] | None = None
    offsets: Literal[None, "experiment", "sensor"] = None

    def __post_init__(self) -> None:
        check_choices(self)
        settle(self, extend=truth("extend", self.extend))
        if self.window is not None:
            settle(self, window=interval("window", self.window, "[from, to], the earlier first"))
        wanted = 'a positive number or a share such as "1%", or leave it out to have it estimated'
        if isinstance(self.noise, str):
            try:
                positive("noise", self.deviation(rms=1.0))
            except ValueError:
                refuse("noise", self.noise, wanted)
        elif self.noise is not None:
            settle(self, noise=positive("noise", self.noise, wanted))

    def deviation(self, rms: float) -> float:
        """The stated noise for readings of this rms, or NaN where none is stated."""
        if isinstance(self.noise, str) and self.noise.strip().endswith("%"):
            return float(self.noise.strip()[:-1]) / 100 * rms
        return np.nan if self.noise is None else float(self.noise)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solver:
    """How to iterate. `petsc` holds options for the state's KSP.

    `alpha`, `beta`, `gamma` and `anchor` (Q*) belong to the paper's relaxed gradient step.
    `start` and `anchor` default to the prior, projected onto the bounds.
    """

    method: Literal["newton", "relaxed-gradient"] = "newton"
    max_iterations: int | None = None
    tolerance: float | None = None
    petsc: Mapping[str, Any] = field(default_factory=dict)
    start: Tensor | None = None
    anchor: Tensor | None = None
    alpha: StepSequence | None = None
    beta: StepSequence | None = None
    gamma: StepSequence | None = None

    def __post_init__(self) -> None:
        check_choices(self)
        if not isinstance(self.petsc, Mapping) or not all(isinstance(k, str) for k in self.petsc):
            refuse("petsc", self.petsc, 'options such as {"pc_type": "gamg"}')
        checks: dict[str, Callable[[str, Any], Any]] = {
            "max_iterations": lambda name, given: whole(name, given, least=1),
            "tolerance": positive,
            **dict.fromkeys(("start", "anchor"), as_tensor),
            **dict.fromkeys(("alpha", "beta", "gamma"), _as_sequence),
        }
        for name, check in checks.items():
            if (given := getattr(self, name)) is not None:
                settle(self, **{name: check(name, given)})


def as_tensor(name: str, given: Any) -> Any:
    """A checked `Tensor`. An array with values for each cell meets the mesh later."""
    if isinstance(given, ufl.core.expr.Expr):
        return given
    if is_function(given) and not isinstance(given, Series):
        return given
    if is_number(given):
        return number(name, given)
    wanted = "a number, a matrix, an array of shape (n, d, d), a Function or a function f(x)"
    if not is_collection(given) or not np.isfinite(array := numbers(name, given, wanted)).all():
        refuse(name, given, wanted)
    if array.shape in ((2, 2), (3, 3)) and abs(array - array.T).max() > 1e-9 * abs(array).max():
        raise InputError(f"{name} {array.tolist()} is not symmetric. Make q12 equal q21.")
    return given if isinstance(given, list | tuple) else array


def _hyperparameter(name: str, given: Any) -> float | tuple[float, ...]:
    wanted = '"auto" or a positive number' + ", or one for each axis" * (name == "length")
    if name == "length" and is_collection(given):
        return tuple(positive(name, each, wanted) for each in given)
    if not _RANGES[name][0] <= positive(name, given, wanted) <= _RANGES[name][1]:
        refuse(name, given, "a number from {:g} to {:g}".format(*_RANGES[name]))
    return float(given)


def _as_sequence(name: str, given: Any) -> StepSequence:
    return given if is_function(given) else number(name, given, "a number or a function f(m)")


def _as_axis(given: Any) -> tuple[Value, ...]:
    is_vector = len(getattr(given, "ufl_shape", ())) == 1
    parts = list(given) if is_vector or is_collection(given) else []
    if len(parts) not in (2, 3):
        refuse("axis", given, "two or three components, each a number or an expression")
    axis = tuple(as_value("axis", each) for each in parts)
    if all(isinstance(each, float) and each == 0 for each in axis):
        refuse("axis", given, "a direction")
    return axis
