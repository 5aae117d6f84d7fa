"""The result in plain words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from matrixid.view.body import Body
from matrixid.view.panels import POORLY_DETERMINED
from matrixid.view.text import along, count, interval, number, percent, place

Summary = Mapping[str, Any]
_REMEDIES = {
    "noise": "Noise is the largest. More readings, better sensors or a stronger drive shrink it.",
    "mesh": "The mesh’s error is the largest. Refine the mesh, above all near sources and sensors.",
    "model": "The model’s error is the largest: the residuals follow a pattern, so more readings "
    "from the same sensors will not help. Add sensors or experiments, or model what is missing, "
    "such as a boundary, a loss, an offset or a Q that varies.",
}


def tensor(body: Body) -> list[str]:
    """What Q is. The first sentence is the headline."""
    sentences = zones(body.summary) or _field(body)
    if body.error is not None:
        sentences.append(
            f"Against the known truth, the relative L2 error is {percent(body.error)}."
        )
    return sentences


def trust(body: Body) -> list[str]:
    """How far to rely on it."""
    sentences = fit(body.summary, int(body.stored.fit["used"].sum()))
    if body.determined is not None and not body.summary["zones"]:
        share = body.shares @ (body.determined < POORLY_DETERMINED)
        if share >= 0.005:
            sentences.append(
                f"In {share:.0%} of {body.part} the readings say little about the local detail of "
                "Q, and the pictures fade there."
            )
    return sentences


def zones(summary: Summary) -> list[str]:
    found = [zone for zone in summary["zones"] if zone["mean"] is not None]
    if not found:
        return []
    isotropic = summary["settings"]["coefficient"]["kind"] == "isotropic"
    if len(summary["zones"]) == 1:
        return _one_tensor(found[0], summary, isotropic)
    low, high = (pick(found, key=lambda zone: zone["mean"]) for pick in (min, max))
    sentences = [
        f"Across {len(summary['zones'])} zones, {'Q' if isotropic else 'the mean of Q'} runs from "
        f"{number(low['mean'])} to {number(high['mean'])}.",
        f"It is lowest in zone “{low['name']}” and highest in zone “{high['name']}”.",
    ]
    if len(found) <= 3 and not isotropic:
        sentences += [f"In “{zone['name']}”, the {_principal(zone, summary)}" for zone in found]
    if tested := [zone["anisotropic"] for zone in found if zone["anisotropic"] is not None]:
        some = "each" if sum(tested) == len(found) else sum(tested) or "none"
        sentences.append(f"Anisotropy is significant in {some} of the zones.")
    return sentences


def fit(summary: Summary, used: int | None = None) -> list[str]:
    """`used` counts the readings that were fitted, which a window makes fewer than all."""
    fitted = [each for each in summary["experiments"] if each["rms"] is not None]
    readings = np.array([each["readings"] for each in fitted])
    if not readings.sum():
        return []
    rms = np.sqrt(np.average([each["rms"] ** 2 for each in fitted], weights=readings))
    some = f"the {used:,} fitted of " if used is not None and used < readings.sum() else ""
    sentence = (
        f"The model meets {some}{count(readings.sum(), 'reading')} from "
        f"{count(len(fitted), 'experiment')} to within {number(rms, 2)} (rms)"
    )
    if summary["chi2"] is not None and summary["noise_stated"]:
        times = np.sqrt(summary["chi2"])
        sentence += f". That is {times:.2f} times the stated noise"
        sentence += ", so noise explains the misfit" * bool(times < 1.1)
    sentences = [sentence + "."]
    if not summary["noise_stated"]:
        estimate = f"; it is estimated at {number(summary['noise'], 2)}" if summary["noise"] else ""
        sentences.append(f"No noise was stated{estimate}.")
    if outliers := sum(each["outliers"] for each in fitted):
        sentences.append(f"fit.csv marks {count(outliers, 'outlier')}.")
    if checked := summary["validation"]:
        sentences.append(
            f"It predicts {checked['left_out']} that were left out of the fit to within "
            f"{number(checked['rms'], 2)}, against {number(checked['uniform_rms'], 2)} for a "
            "uniform body."
        )
    return sentences


def axis_turns(summary: Summary) -> bool:
    """Then a zone's tensor is given in local axes, of which the last is the coefficient's own."""
    return any(
        isinstance(each, str) for each in summary["settings"]["coefficient"].get("axis") or ()
    )


def remedy(zone: Summary) -> str:
    """What would shrink the largest part of a zone's error."""
    errors = {cause: size for cause, size in zone.get("errors", {}).items() if size}
    return _REMEDIES[max(errors, key=errors.__getitem__)] if errors else ""


def _one_tensor(zone: Summary, summary: Summary, isotropic: bool) -> list[str]:
    within = zone["intervals"].get("mean")
    mean = number(zone["mean"]) + (f" (95% interval: {interval(within)})" if within else "")
    if isotropic:
        return [f"Q is {mean}."]
    return [
        f"Q’s {_principal(zone, summary)}",
        f"Their geometric mean is {mean}.",
        zone["statement"],
    ]


def _principal(zone: Summary, summary: Summary) -> str:
    *larger, least = map(number, zone["principal"])
    if axis_turns(summary):
        axial = f"with {number(zone['Q'][-1][-1])} along the given axis"
        return f"principal values are {', '.join(larger)} and {least}, {axial}."
    if len(larger) == 2 and larger[0] == larger[1] != least:  # No one direction is the largest.
        across = np.linalg.eigh(zone["Q"])[1][:, 0].tolist()
        return f"principal values are {least} {along(across)} and {larger[0]} across it."
    return (
        f"principal values are {', '.join(larger)} and {least}, "
        f"with the largest {along(zone['direction'])}."
    )


def _field(body: Body) -> list[str]:
    low, typical, high = body.quantiles(body.mean, [0.05, 0.5, 0.95])
    inside = np.flatnonzero(body.shares)
    if np.ptp(body.mean[inside]) <= 1e-3 * typical:
        subject = "Q" if body.isotropic else "The mean of Q"
        sentences = [f"{subject} is about {number(typical)} throughout {body.part}."]
    else:
        ends = inside[[body.mean[inside].argmin(), body.mean[inside].argmax()]]
        least, most = (
            f"{number(body.mean[k])}, near {place(body.centres[k, : body.dim], body.lengths)}"
            for k in ends
        )
        sentences = [
            f"Q is typically {number(typical)}, and between {number(low)} and {number(high)} "
            f"in 90% of {body.part}.",
            f"It is lowest, {least}, and highest, {most}.",
        ]
    if body.isotropic:
        return [*sentences, "It was taken to be the same in all directions."]
    return [
        *sentences,
        "Q is given here as its geometric mean over the directions.",
        _anisotropy(body),
    ]


def _anisotropy(body: Body) -> str:
    ratio = np.nan_to_num(body.data["anisotropy_ratio"], nan=1, posinf=1e12).clip(1, 1e12)
    typical, high = body.quantiles(ratio, [0.5, 0.95])
    if high < 1.1:
        return "Flow is about as easy in every direction: the anisotropy ratio is mostly under 1.1."
    direction, weights = body.data["direction"][:, : body.dim], body.shares * np.log(ratio)
    values, vectors = np.linalg.eigh((direction.T * weights) @ direction / weights.sum())
    course = "turns from place to place"
    if values[-1] > 0.85:
        course = f"lies mostly {along(vectors[:, -1].tolist())}"
    extreme = f", and over {number(high, 2)} times in 5% of it" * bool(high > 1.2 * typical)
    return (
        f"Flow is typically {number(typical, 2)} times easier in the best direction than in the "
        f"worst{extreme}. That direction {course}."
    )
