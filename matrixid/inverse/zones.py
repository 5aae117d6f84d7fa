"""Each zone's tensor with its 95% intervals, by the delta method."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from matrixid.inverse.records import Zone
from matrixid.inverse.unknowns import Unknowns
from matrixid.linalg import tensors


def describe_zones(
    unknowns: Unknowns, x: NDArray, covariance: NDArray | None, spare: float
) -> list[Zone]:
    """`spare` counts the readings that the noise was estimated from, and is ∞ if it was stated."""
    rows = zip(
        unknowns.zones, x, [None] * len(x) if covariance is None else covariance, strict=False
    )
    return unknowns.comm.bcast([_zone(unknowns, *row, min(spare, 1e6)) for row in rows])


def _zone(
    unknowns: Unknowns, name: str, x: NDArray, covariance: NDArray | None, spare: float
) -> Zone:
    Q = unknowns.matrices(unknowns.coefficient(x[None]))[0]
    principal, direction, angle = tensors.principal_axes(Q)
    ratio = principal[0] / principal[-1]
    intervals, anisotropic = {}, None
    statement = (
        "The tensor is isotropic by assumption."
        if len(x) == 1
        else "The anisotropy was not tested."
    )
    if covariance is not None and spare >= 1:
        intervals = _intervals(unknowns, x, covariance, special.stdtrit(spare, 0.975))
        if len(x) > 1:
            anisotropic = _is_anisotropic(unknowns, x, covariance, spare)
            low, high = intervals["ratio"]
            # A ratio cannot fall below 1, so near 1 its linearised interval is too high.
            low = low if anisotropic else 1.0
            intervals["ratio"] = low, high
            verdict = "significant" if anisotropic else "not significant"
            statement = (
                f"The anisotropy is {verdict} at the 5% level: the ratio is {ratio:.3g}, "
                f"with a 95% interval of {low:.3g} to {high:.3g}."
            )
        if not anisotropic:
            intervals["angle"] = (float(angle) - 90, float(angle) + 90)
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
    )


def _intervals(
    unknowns: Unknowns, x: NDArray, covariance: NDArray, quantile: float
) -> dict[str, tuple[float, float]]:
    """Positive quantities get intervals that are symmetric in their logarithm."""
    step = 1e-7 * (1.0 if unknowns.logarithmic else np.linalg.norm(x))
    Q = unknowns.matrices(unknowns.coefficient(x + step * np.eye(len(x) + 1, len(x), k=-1)))
    principal, _, angle = tensors.principal_axes(Q)
    entries = tensors.components(unknowns.grid.dim)
    positive = {name: Q[:, i, j] for name, (i, j) in entries.items() if i == j}
    positive |= {f"principal{i}": values for i, values in enumerate(principal.T, start=1)}
    positive["mean"] = np.exp(np.log(principal).mean(axis=1))
    positive["ratio"] = principal[:, 0] / principal[:, -1]
    signed = {name: Q[:, i, j] for name, (i, j) in entries.items() if i != j}
    signed["angle"] = np.unwrap(angle, period=180)

    def reach(values: NDArray) -> NDArray:
        slopes = (values[1:] - values[0]) / step
        return np.array([-1, 1]) * quantile * np.sqrt(max(slopes @ covariance @ slopes, 0))

    ends = {name: v[0] * np.exp(reach(np.log(v)).clip(-50, 50)) for name, v in positive.items()}
    ends |= {name: values[0] + reach(values) for name, values in signed.items()}
    ends["ratio"] = ends["ratio"].clip(1)
    ends["angle"] = ends["angle"].clip(angle[0] - 90, angle[0] + 90)
    return {name: (float(low), float(high)) for name, (low, high) in ends.items()}


def _is_anisotropic(unknowns: Unknowns, x: NDArray, covariance: NDArray, spare: float) -> bool:
    """Wald's test of the part of S without trace."""
    traceless = np.linalg.qr(unknowns.identity[:, None], mode="complete").Q[:, 1:]
    part, count = x @ traceless, traceless.shape[1]
    statistic = part @ np.linalg.lstsq(traceless.T @ covariance @ traceless, part, rcond=1e-15)[0]
    return bool(special.fdtrc(count, spare, max(statistic, 0) / count) < 0.05)
