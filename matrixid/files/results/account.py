"""A result in a few labelled lines, for a terminal."""

from collections.abc import Iterator
from numbers import Real

import numpy as np

from matrixid.inverse.records import Solution, Zone

_ZONES_SHOWN = 8


def account(solution: Solution) -> Iterator[tuple[str, str]]:
    """Makes no collective call, so that one rank can print it."""
    s, coefficient = solution, solution.problem.coefficient
    status = "converged" if s.converged else "NOT converged"
    yield "Status", f"{status} after {s.iterations:,} iterations, in {s.seconds:.1f} s"
    yield "Q", f"{coefficient.kind} per {coefficient.per}, on {s.review.cells:,} cells"
    turning = any(not isinstance(each, Real) for each in coefficient.axis or ())
    for zone in s.zones[:_ZONES_SHOWN]:
        yield f"Zone {zone.name}", _zone(zone, turning)
    if hidden := len(s.zones[_ZONES_SHOWN:]):
        yield "Zones", f"{hidden:,} more are in the summary"
    for name, estimate in s.parameters.items():
        yield name, f"{estimate.value:.4g}{_spread(estimate.interval)}"
    gap = "" if s.gap is None else f", at most {s.gap:.2g} above the minimum"
    yield "Objective", f"{s.objective:.8g}{gap}"
    if (prior := s.prior) and prior.kind == "matern":
        length = " × ".join(f"{each:.3g}" for each in np.atleast_1d(prior.length or 0))
        yield (
            "Prior",
            f"Matérn: smoothness {prior.smoothness:.2g}, length {length}, sigma {prior.sigma:.2g}",
        )
    yield "Weight", f"{s.weight:.3g}. {s.weight_rule}"
    if s.noise is not None:
        chi2 = "" if s.chi2 is None else f"; χ² per reading is {s.chi2:.3g}"
        yield "Noise", f"{s.noise:.3g}, {'as stated' if s.noise_stated else 'estimated'}{chi2}"
    if (v := s.validation) is not None:
        beside = f"the fit has {v.fitted_rms:.3g} and a uniform Q {v.uniform_rms:.3g}"
        yield "Validation", f"left-out {v.left_out} have an rms error of {v.rms:.3g}; {beside}"
    for warning in s.warnings:
        yield "Warning", warning


def _zone(zone: Zone, turning: bool) -> str:
    """The principal values and their direction first, and the mean after."""
    mean = f"{zone.mean:.4g}{_spread(zone.intervals.get('mean'))}"
    if zone.ratio < 1 + 1e-9:
        return f"{mean}. {zone.statement}"
    values = (
        f"{v:.4g}{_spread(zone.intervals.get(f'principal{k}'))}"
        for k, v in enumerate(zone.principal, 1)
    )
    along = f"at {zone.angle:.1f}° from x{_spread(zone.intervals.get('angle'))}"
    if len(zone.principal) == 3:
        along = "along ({:.2f}, {:.2f}, {:.2f})".format(*zone.direction)
    along = f"{zone.Q[-1][-1]:.4g} along the given axis" if turning else f"the largest {along}"
    return f"principal values {', '.join(values)}, {along}; mean {mean}. {zone.statement}"


def _spread(interval: tuple[float, float] | None) -> str:
    return " (95%: {:.4g} to {:.4g})".format(*interval) if interval else ""
