"""Cross-validation: fit without some readings, then predict them."""

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.posing import Posed
from matrixid.inverse.records import Validation
from matrixid.inverse.residuals import modelled
from matrixid.linalg import random, tensors
from matrixid.parallel import total

_FOLDS = 4


def cross_validate(posed: Posed, fitted: NDArray) -> tuple[Validation, NDArray]:
    """The summary, and each reading as predicted without it. Collective.

    Whole experiments are left out where the rest are enough to determine Q. Each fold chooses its
    own prior and weight, so nothing of what it predicts has shaped its fit.
    """
    observations, model, used = posed.observations, posed.model, posed.evidence.used
    by_experiment = _can_spare_experiments(posed)
    fold_of = observations.experiment if by_experiment else random.mix(posed.evidence.keys)
    folds = len(model.labels) if by_experiment and len(model.labels) <= 6 else _FOLDS
    predicted, uniform = np.full((2, len(used)), np.nan)
    for fold in range(folds):
        left_out = used & (fold_of % folds == fold)
        if not total(model.comm, left_out.sum()) or not total(model.comm, (used & ~left_out).sum()):
            continue
        rest = Posed(observations, used & ~left_out)
        rest.driver.run()
        predicted[left_out] = modelled(rest, rest.misfit.states)[left_out]
        q = tensors.to_coordinates(rest.uniform, model.frame)
        rest.misfit.evaluate(np.tile(q, (model.grid.cells.owned, 1)))
        uniform[left_out] = modelled(rest, rest.misfit.states)[left_out]
    known = ~np.isnan(predicted)

    def rms(values: NDArray, sigma: NDArray | float = 1.0) -> float:
        residuals = ((observations.value - values) / sigma)[known]
        squares, count = total(model.comm, [residuals @ residuals, len(residuals)])
        return float(np.sqrt(squares / count)) if count else np.nan

    summary = Validation(
        left_out="experiments" if by_experiment else "readings",
        folds=folds,
        rms=rms(predicted),
        fitted_rms=rms(fitted),
        uniform_rms=rms(uniform),
        chi2=None if posed.sigma is None else rms(predicted, posed.sigma) ** 2,
    )
    return summary, predicted


def _can_spare_experiments(posed: Posed) -> bool:
    """Whether there are several, and more than one of them fixes the scale of Q."""
    model = posed.model
    driven = total(model.comm, (model.loads * ~model.fixed).any(axis=0)) > 0
    return len(driven) >= 3 and driven.sum() != 1
