"""What an identification reports: as it goes, and when it is done."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from dolfinx.fem import Function
from numpy.typing import NDArray

from matrixid.problem import Problem

Interval = tuple[float, float]


@dataclass(frozen=True)
class Step:
    """One row of the history. The iteration stops when `residual` falls below the tolerance."""

    iteration: int
    objective: float
    misfit: float
    penalty: float
    weight: float
    residual: float
    step: float
    linear_iterations: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that is needed to continue an iteration.

    Attributes:
        cells: Arrays with a row for each cell that this rank owns, in local order.
        vertices: Likewise for each owned P1 degree of freedom.
        scalars: Plain values that JSON can hold, the same on every rank.
    """

    cells: Mapping[str, NDArray]
    vertices: Mapping[str, NDArray]
    scalars: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback gets, on every rank, after each step. `Q` is overwritten by later steps.

    `kind` is the coefficient's, and `surveyed` two corners around the part that is worth drawing.
    """

    step: Step
    Q: Function
    snapshot: Callable[[], Snapshot]
    kind: str = "tensor"
    surveyed: Sequence[NDArray] | None = None


@dataclass(frozen=True)
class WeightTrial:
    """One point of the curve that the automatic weight is chosen from.

    The rule looks for the weight that equals its own `proposal`. `freedom` is the number of
    degrees of freedom that the fit has used.
    """

    weight: float
    misfit: float
    penalty: float
    freedom: float
    proposal: float


@dataclass(frozen=True, eq=False)
class Fit:
    """This rank's share of the readings, against the model. Missing readings have NaN `value`.

    `experiment` indexes the problem's experiments and `row` that experiment's readings. `sigma` is
    the noise stated or estimated, else NaN. `used` is false for readings left out of the fit.
    `reference` is NaN for absolute readings. `predicted` is NaN unless the run was validated,
    and `time` where the readings have none.
    """

    experiment: NDArray
    row: NDArray
    points: NDArray
    reference: NDArray
    value: NDArray
    model: NDArray
    sigma: NDArray
    used: NDArray
    outlier: NDArray
    predicted: NDArray
    time: NDArray


@dataclass(frozen=True)
class ExperimentReview:
    """How an experiment's readings were understood."""

    name: str
    kind: Literal["full field", "sensors", "time series", "no readings"]
    readings: int
    missing: int
    left_out: int
    wells: int


@dataclass(frozen=True)
class ConditionReview:
    """A boundary condition as it is applied in some `experiments`.

    Attributes:
        kind: Its keys, such as "flux and transfer".
        area: What later conditions leave of it: in a flat 2D body, a length.
        inflow: The total of its flux or power, at its peak in time, or None if it has neither.
            After a steady fit: all that enters through it.
    """

    where: str
    kind: str
    area: float
    inflow: float | None
    experiments: Sequence[str]


@dataclass(frozen=True)
class Review:
    """What can be said of a problem without solving it.

    `surveyed` holds two corners around the wells and sensors, if that is a small part of the body.
    """

    dimension: int
    cells: int
    vertices: int
    volume: float
    groups: Sequence[str]
    zones: Sequence[str]
    unknowns: int
    experiments: Sequence[ExperimentReview]
    warnings: Sequence[str]
    conditions: Sequence[ConditionReview] = ()
    surveyed: Sequence[Sequence[float]] | None = None


@dataclass(frozen=True)
class ExperimentFit:
    """An experiment's residual: its rms, that over the readings' rms, and over the noise."""

    name: str
    rms: float
    relative: float
    chi2: float | None
    outliers: int


@dataclass(frozen=True)
class Validation:
    """How well fits without some readings predicted them, beside the fit's own residual."""

    left_out: Literal["experiments", "sensors", "readings"]
    folds: int
    rms: float
    fitted_rms: float
    uniform_rms: float
    chi2: float | None


@dataclass(frozen=True)
class Zone:
    """The tensor of one zone, or of the whole body.

    Attributes:
        principal: Eigenvalues, largest first, and `mean` their geometric mean.
        direction: Unit vector along the largest.
        angle: Degrees from x to the direction, anticlockwise in the xy-plane, in (−90, 90].
        ratio: Largest over smallest eigenvalue.
        intervals: 95% intervals for "q11", "q12", …, "principal1", …, "mean", "angle", "ratio".
        anisotropic: Whether anisotropy is significant at 5%; None if it cannot be tested.
        statement: The same in a plain sentence.
        errors: The relative standard error of the mean from "noise", "mesh" and "model".
    """

    name: str
    Q: Sequence[Sequence[float]]
    principal: Sequence[float]
    mean: float
    direction: Sequence[float]
    angle: float
    ratio: float
    intervals: Mapping[str, Interval]
    anisotropic: bool | None
    statement: str
    errors: Mapping[str, float | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimate:
    """A named parameter, with its 95% interval if that was estimated."""

    value: float
    interval: Interval | None


@dataclass(frozen=True)
class PriorModel:
    """The prior that was used. Only the `kind` "matern" has the other three."""

    kind: str
    length: float | Sequence[float] | None = None
    smoothness: float | None = None
    sigma: float | None = None


@dataclass(frozen=True)
class Correlations:
    names: Sequence[str]
    matrix: Sequence[Sequence[float]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The outcome of an identification. Functions and `fit` are distributed; the rest is not.

    Attributes:
        Q: The DG0 tensor, and `states` the P1 state of each experiment by name: in a
            transient problem, at its last reading.
        state_at: In a transient problem, gives an experiment's state at any time. Collective.
        parameters: The named parameters. Those with `per` are named as in "P[heater]".
        layout: Where the conditions and sources lie, as arrays by owned cell, for pictures.
        gap: A certified bound on objective − minimum, where the problem is convex.
        optimality: The L2 norm of the paper's optimality residual, for its own problem.
        misfit_kind: Which form of the misfit `objective` and `weight` refer to.
        weight_rule: A sentence on how the weight was chosen, and `weight_curve` the trials.
        noise: The readings' rms standard deviation, as stated or else as estimated.
        deviation: DG0 tensor: the linearised standard deviation of each component of Q.
        determined: DG0 scalar, from 0 where the prior sets Q to 1 where the data do.
        samples: DG0 tensors drawn from the posterior, if any were asked for.
    """

    problem: Problem
    review: Review
    Q: Function
    states: Mapping[str, Function]
    converged: bool
    iterations: int
    objective: float
    gap: float | None
    optimality: float | None
    misfit_kind: Literal["energy", "relaxed", "least squares"]
    weight: float
    weight_rule: str
    weight_curve: Sequence[WeightTrial]
    noise: float | None
    noise_stated: bool
    chi2: float | None
    seconds: float
    warnings: Sequence[str]
    history: Sequence[Step]
    fit: Fit
    experiments: Sequence[ExperimentFit]
    zones: Sequence[Zone]
    deviation: Function | None
    determined: Function | None
    validation: Validation | None
    parameters: Mapping[str, Estimate] = field(default_factory=dict)
    correlations: Correlations | None = None
    layout: Mapping[str, NDArray] = field(default_factory=dict)
    prior: PriorModel | None = None
    samples: Sequence[Function] = ()
    state_at: Callable[[str, float], Function] | None = None
