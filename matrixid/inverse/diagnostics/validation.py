"""Cross-validation: fit without some readings, then predict them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.diagnostics.residuals import Residuals, modelled
from matrixid.inverse.formulation import formulate
from matrixid.inverse.misfits.misfit import Misfit
from matrixid.inverse.optimisers.uniform import find_start, uniform_fit
from matrixid.inverse.parameters.tensor import given_prior
from matrixid.inverse.records import Validation
from matrixid.linalg import random, tensors
from matrixid.parallel import largest, total

_FOLDS = 4
#: Up to this many experiments are left out one at a time.
_SINGLY = 6


def cross_validate(residuals: Residuals, pause: Callable[[], object]) -> tuple[Validation, NDArray]:
    """The summary, and each reading as predicted without it. Collective.

    Each fold chooses its own prior and weight, so nothing of what it predicts has shaped its fit.
    """
    misfit, fitted = residuals.misfit, residuals.model
    observations, model, used, sigma = (
        misfit.observations,
        misfit.model,
        misfit.data.used,
        misfit.data.sigma,
    )
    what, fold_of, folds = _folds(misfit)
    predicted, uniform = np.full((2, len(used)), np.nan)
    for fold in range(folds):
        left_out = used & (fold_of % folds == fold)
        if not total(model.comm, left_out.sum()) or not total(model.comm, (used & ~left_out).sum()):
            continue
        pause()
        driver = formulate(misfit.simulation, used & ~left_out)
        driver.run(lambda _: pause())
        rest = driver.objective.misfit
        predicted[left_out] = modelled(rest)[left_out]
        if len(driver.objective.unknowns.zones) != 1:
            matrix = uniform_fit(rest, find_start(rest.simulation, rest.data, given_prior(model)))
            rest.adopt_scalars()
            rest.evaluate(
                np.tile(tensors.to_coordinates(matrix, model.frame), (model.grid.cells.owned, 1))
            )
        uniform[left_out] = modelled(rest)[left_out]
    known = ~np.isnan(predicted)

    def rms(values: NDArray, sigma: NDArray | float = 1.0) -> float:
        residuals = ((observations.value - values) / sigma)[known]
        squares, count = total(model.comm, [residuals @ residuals, len(residuals)])
        return float(np.sqrt(squares / count)) if count else np.nan

    summary = Validation(
        left_out=what,
        folds=folds,
        rms=rms(predicted),
        fitted_rms=rms(fitted),
        uniform_rms=rms(uniform),
        chi2=None if sigma is None else rms(predicted, sigma) ** 2,
    )
    return summary, predicted


def _folds(misfit: Misfit) -> tuple[Any, NDArray, int]:
    """Experiments where the rest fix the scale of Q; else whole series, or single readings."""
    observations, problem, scaled = (
        misfit.observations,
        misfit.model.problem,
        misfit.simulation.scaled,
    )
    if len(scaled) >= 3 and scaled.sum() != 1:
        return (
            "experiments",
            observations.experiment,
            len(scaled) if len(scaled) <= _SINGLY else _FOLDS,
        )
    many = problem.transient and largest(misfit.comm, observations.sensor) >= _FOLDS
    if many and problem.data.offsets != "sensor":
        return "sensors", observations.sensor, _FOLDS
    return "readings", random.mix(misfit.data.keys), _FOLDS
