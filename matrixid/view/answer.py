"""The result in plain words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from matrixid.view.body import Body
from matrixid.view.panels import POORLY_DETERMINED
from matrixid.view.text import coordinate, count, interval, number, percent

Summary = Mapping[str, Any]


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
    sentences = fit(body.summary)
    if body.determined is not None and not body.summary["zones"]:
        share = body.shares @ (body.determined < POORLY_DETERMINED)
        if share >= 0.005:
            sentences.append(
                f"In {share:.0%} of the body the readings say little about the local detail of "
                "Q, and the pictures fade there."
            )
    return sentences


def zones(summary: Summary) -> list[str]:
    found = [zone for zone in summary["zones"] if zone["mean"] is not None]
    if not found:
        return []
    isotropic = summary["settings"]["coefficient"]["kind"] == "isotropic"
    if len(summary["zones"]) == 1:
        return _one_tensor(found[0], isotropic)
    low, high = (pick(found, key=lambda zone: zone["mean"]) for pick in (min, max))
    sentences = [
        f"Across {len(summary['zones'])} zones, {'Q' if isotropic else 'the mean of Q'} runs from "
        f"{number(low['mean'])} to {number(high['mean'])}.",
        f"It is lowest in zone “{low['name']}” and highest in zone “{high['name']}”.",
    ]
    if len(found) <= 3 and not isotropic:
        sentences += [f"In “{zone['name']}”, the {_principal(zone)}" for zone in found]
    if tested := [zone["anisotropic"] for zone in found if zone["anisotropic"] is not None]:
        some = "each" if sum(tested) == len(found) else sum(tested) or "none"
        sentences.append(f"Anisotropy is significant in {some} of the zones.")
    return sentences


def fit(summary: Summary) -> list[str]:
    fitted = [each for each in summary["experiments"] if each["rms"] is not None]
    readings = np.array([each["readings"] for each in fitted])
    if not readings.sum():
        return []
    rms = np.sqrt(np.average([each["rms"] ** 2 for each in fitted], weights=readings))
    sentence = (
        f"The model meets {count(readings.sum(), 'reading')} from "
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


def _one_tensor(zone: Summary, isotropic: bool) -> list[str]:
    within = zone["intervals"].get("mean")
    mean = number(zone["mean"]) + (f" (95% interval: {interval(within)})" if within else "")
    if isotropic:
        return [f"Q is {mean}."]
    return [f"Q has a geometric mean of {mean}.", f"Its {_principal(zone)}", zone["statement"]]


def _principal(zone: Summary) -> str:
    *larger, least = map(number, zone["principal"])
    return (
        f"principal values are {', '.join(larger)} and {least}, "
        f"with the largest {_along(zone['direction'])}."
    )


def _field(body: Body) -> list[str]:
    low, typical, high = body.quantiles(body.mean, [0.05, 0.5, 0.95])
    if np.ptp(body.mean) <= 1e-3 * typical:
        subject = "Q" if body.isotropic else "The mean of Q"
        sentences = [f"{subject} is about {number(typical)} throughout the body."]
    else:
        least, most = body.mean.argmin(), body.mean.argmax()
        sentences = [
            f"Q is typically {number(typical)}, and between {number(low)} and {number(high)} "
            "in 90% of the body.",
            f"It is lowest, {number(body.mean[least])}, near {_place(body, least)} and highest, "
            f"{number(body.mean[most])}, near {_place(body, most)}.",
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
        course = f"lies mostly {_along(vectors[:, -1].tolist())}"
    extreme = f", and over {number(high, 2)} times in 5% of the body" * bool(high > 1.2 * typical)
    return (
        f"Flow is typically {number(typical, 2)} times easier in the best direction than in the "
        f"worst{extreme}. That direction {course}."
    )


def _along(direction: Sequence[float]) -> str:
    x, y, *z = np.array(direction) * (-1 if direction[0] < 0 else 1)
    if z and abs(z[0]) > 0.005:
        return f"along ({', '.join(number(round(each, 2)) for each in (x, y, z[0]))})"
    angle = round(np.degrees(np.arctan2(y, x)))
    if abs(angle) in (0, 90):
        return f"along {'y' if angle else 'x'}"
    return f"{abs(angle)}° {'anticlockwise' if angle > 0 else 'clockwise'} from x"


def _place(body: Body, cell: np.intp) -> str:
    return f"({', '.join(map(coordinate, body.centres[cell], body.lengths))})"
