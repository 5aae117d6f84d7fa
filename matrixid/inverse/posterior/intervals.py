"""Each zone's tensor and each named parameter with its 95% interval, by the delta method."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.objective import Objective
from matrixid.inverse.parameters.tensor import TensorField
from matrixid.inverse.posterior.assessment import Assessment
from matrixid.inverse.posterior.errors import Errors
from matrixid.inverse.records import Correlations, Estimate, Interval, Zone
from matrixid.linalg import tensors

#: Anisotropy is not called significant while the ratio is uncertain by more than this factor.
_VAGUE = 100.0
#: Intervals of logarithms are cut off here, so that their ends stay finite.
_LONGEST = 50.0
_SIDES = np.array([-1, 1])


def describe_zones(objective: Objective, assessment: Assessment) -> list[Zone]:
    """Collective."""
    unknowns, scaled = objective.unknowns, objective.level is None
    if not unknowns.zones:
        return []
    errors: Any = assessment.zones or [None] * len(unknowns.zones)
    rows = zip(unknowns.zones, unknowns.comm.bcast(objective.x), errors, strict=True)
    return [_zone(unknowns, *row, scaled) for row in rows]


def describe_parameters(objective: Objective, assessment: Assessment) -> dict[str, Estimate]:
    misfit: Any = objective.misfit
    names, values = objective.model.symbols.names, objective.model.scalars.tolist()
    if not names or assessment.scalars is None:
        return {name: Estimate(value, None) for name, value in zip(names, values, strict=True)}
    reaches = assessment.scalars.reaches.clip(max=_LONGEST)
    low, high = (misfit.parameter.physical(misfit.scalars + s * reaches).tolist() for s in _SIDES)
    return {name: Estimate(values[k], (low[k], high[k])) for k, name in enumerate(names)}


def correlations(objective: Objective, assessment: Assessment) -> Correlations | None:
    """Those of the named parameters, and with one tensor also of its principal values."""
    unknowns, names, errors = objective.unknowns, objective.model.symbols.names, assessment.scalars
    if not names or errors is None:
        return None
    if assessment.joint is not None and len(unknowns.zones) == 1:
        _, slopes = _quantities(unknowns, unknowns.comm.bcast(objective.x)[0])
        own = (
            [f"principal{k + 1}" for k in range(unknowns.grid.dim)]
            if unknowns.shape[1] > 1
            else ["mean"]
        )
        rows = [np.pad(slopes[name], (0, len(names))) for name in own]
        errors = assessment.joint.of(np.vstack([*rows, *np.eye(len(rows[0]))[unknowns.shape[1] :]]))
        names = [*own, *names]
    sizes = np.sqrt(errors.covariance.diagonal().clip(1e-300))
    return Correlations(names, (errors.covariance / np.outer(sizes, sizes)).clip(-1, 1).tolist())


def traceless(unknowns: TensorField) -> NDArray:
    """Orthonormal rows that span the anisotropic part of x."""
    return np.linalg.qr(unknowns.identity[:, None], mode="complete").Q[:, 1:].T


def _zone(
    unknowns: TensorField, name: str, x: NDArray, errors: Errors | None, scaled: bool
) -> Zone:
    Q = unknowns.matrices(unknowns.physical(x[None]))[0]
    principal, direction, angle = tensors.principal_axes(Q)
    ratio, intervals, shares, anisotropic = principal[0] / principal[-1], {}, {}, None
    statement = (
        "The anisotropy was not tested." if x[1:].size else "The tensor is isotropic by assumption."
    )
    if errors is not None:
        values, slopes = _quantities(unknowns, x)
        spread = errors.of(np.array(list(slopes.values())))
        intervals = _intervals(values, spread.reaches)
        shares = spread.shares(list(values).index("mean")) if scaled else {}
        if x[1:].size:
            rows, (low, high) = traceless(unknowns), intervals["ratio"]
            vague = high > _VAGUE * ratio
            anisotropic = not vague and errors.of(rows).reject_zero(rows @ x)
            # A ratio cannot fall below 1, so near 1 its linearised interval is too high.
            intervals["ratio"] = (low if anisotropic else 1.0), high
            verdict = "significant" if anisotropic else "not significant"
            statement = (
                f"The anisotropy is {verdict} at the 5% level: the ratio is {ratio:.3g}, "
                "with a 95% interval of {:.3g} to {:.3g}.".format(*intervals["ratio"])
            )
            if vague:
                statement = "The readings do not determine the anisotropy."
        if not (anisotropic and _has_one_long_axis(unknowns, x, errors)):
            intervals["angle"] = (float(angle) - 90, float(angle) + 90)
        if not scaled:
            intervals = {name: intervals[name] for name in ("ratio", "angle")}
    return Zone(
        name=name,
        Q=Q.tolist(),
        principal=principal.tolist(),
        mean=float(np.exp(np.log(principal).mean())),
        direction=direction.tolist(),
        angle=float(angle),
        ratio=float(ratio),
        intervals=intervals,
        anisotropic=anisotropic,
        statement=statement,
        errors=shares,
    )


def _quantities(unknowns: TensorField, x: NDArray) -> tuple[dict[str, float], dict[str, NDArray]]:
    """What a zone reports, and its gradient by x. Positive quantities go by their logarithm."""
    step = 1e-7 * unknowns.scale.sizes(x)
    Q = unknowns.matrices(unknowns.physical(x + step * np.eye(len(x) + 1, len(x), k=-1)))
    principal, _, angle = tensors.principal_axes(Q)
    entries, logs = tensors.components(unknowns.grid.dim).items(), np.log(principal)
    found = {name: np.log(Q[:, i, j]) if i == j else Q[:, i, j] for name, (i, j) in entries}
    found |= {f"principal{i}": values for i, values in enumerate(logs.T, start=1)}
    found |= {"mean": logs.mean(axis=1), "ratio": logs[:, 0] - logs[:, -1]}
    found["angle"] = np.unwrap(angle, period=180)
    return {k: v[0] for k, v in found.items()}, {k: (v[1:] - v[0]) / step for k, v in found.items()}


def _intervals(values: dict[str, float], reaches: NDArray) -> dict[str, Interval]:
    intervals = {}
    for (name, value), reach in zip(values.items(), reaches, strict=True):
        if name in ("angle", "q12", "q13", "q23"):
            ends = value + _SIDES * (min(reach, 90) if name == "angle" else reach)
        else:
            ends = np.exp(value + _SIDES * min(reach, _LONGEST)).clip(1 if name == "ratio" else 0)
        intervals[name] = float(ends[0]), float(ends[1])
    return intervals


def _has_one_long_axis(unknowns: TensorField, x: NDArray, errors: Errors) -> bool:
    """Whether S is anisotropic in the plane of its two largest principal values too."""
    _, (*_, second, first) = (found := tensors.eigen(unknowns.matrices(x)))[0], found[1].T
    shears = np.array([np.outer(first, first) - np.outer(second, second), np.outer(first, second)])
    _, sizes, rows = np.linalg.svd(tensors.to_coordinates(shears + shears.mT, unknowns.frame))
    rows = rows[: np.count_nonzero(sizes > 1e-6)]
    return len(rows) > 0 and errors.of(rows).reject_zero(rows @ x)
