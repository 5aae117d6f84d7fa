"""The readings against the model, and what their residuals say. All calls are collective."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.misfits.misfit import Misfit
from matrixid.inverse.misfits.squares import MEDIAN_TO_SIGMA
from matrixid.inverse.records import ConditionReview, ExperimentFit, Fit
from matrixid.parallel import quantile, total

#: An outlier is this many standard deviations from the model.
_OUTLIER = 4.0
#: Noise with this share of the fields' energy biases the unrelaxed misfit noticeably.
_BIASING = 3e-4


def modelled(misfit: Misfit) -> NDArray:
    """The model's value of each reading, with any correction and offset undone."""
    observations, weights = misfit.observations, misfit.weights
    values = misfit.predictions() - misfit.data.correction
    # An experiment that was left out still needs its offset.
    unread = (observations.sums(weights) == 0)[observations.experiment]
    weights = np.where(unread, observations.usable, weights)
    residuals = np.where(observations.usable, observations.value - values, 0)
    return values + observations.offsets(residuals, weights)


class Residuals:
    """`noise` is the readings' rms standard deviation: as stated, or else as the residuals show."""

    def __init__(self, misfit: Misfit, freedom: float) -> None:
        observations, data, self._comm = misfit.observations, misfit.data, misfit.comm
        self.misfit, self._used, self.model = misfit, data.used, modelled(misfit)
        self._values = np.where(self._used, observations.value - self.model, 0)
        count = total(self._comm, self._used.sum())
        inflation = count / max(data.count - len(misfit.scalars) - freedom, 0.1 * count)
        stated = data.sigma is not None
        scaled = abs(self._values) / (data.sigma if data.sigma is not None else 1.0)
        typical = (
            MEDIAN_TO_SIGMA * quantile(self._comm, scaled[self._used], 0.5) * np.sqrt(inflation)
        )
        noisy = stated or misfit.kind != "energy"
        self.outliers = noisy & (scaled > _OUTLIER * max(typical, stated))
        kept = self._used & ~(self.outliers & (misfit.model.problem.data.loss == "robust"))
        #: The residuals' standard deviation, over the stated noise if there is one.
        self.spread = np.sqrt(self._mean(scaled**2, kept) * inflation)
        self.chi2 = self._mean(scaled**2, self._used) if stated else None
        self._sigma = np.broadcast_to(self.spread if noisy else np.nan, scaled.shape)
        if data.sigma is not None:
            self._sigma = data.sigma
        self.noise = float(np.sqrt(self._mean(self._sigma**2, self._used))) if noisy else None

    def fit(self, predicted: NDArray | None) -> Fit:
        observations = self.misfit.observations
        located = np.concatenate(
            [(np.diff(each.rows.indptr) > 0)[each.sensor] for each in observations.surveys]
        )
        return Fit(
            experiment=observations.experiment,
            row=observations.joined("row"),
            points=observations.joined("points"),
            reference=observations.joined("reference"),
            value=observations.value,
            model=np.where(located | self._used, self.model, np.nan),
            sigma=self._sigma,
            used=self._used,
            outlier=self.outliers,
            time=observations.joined("time"),
            predicted=np.broadcast_to(np.nan, self.model.shape) if predicted is None else predicted,
        )

    def by_experiment(self) -> list[ExperimentFit]:
        observations, stated = self.misfit.observations, self.chi2 is not None
        counts, outliers = observations.sums(self._used), observations.sums(self.outliers)
        rms = np.sqrt(observations.sums(self._values**2) / counts)
        size = np.sqrt(observations.sums(np.where(self._used, observations.value, 0) ** 2) / counts)
        chi2 = observations.sums((self._values / self._sigma) ** 2) / counts if stated else counts
        return [
            ExperimentFit(
                name,
                float(rms[k]),
                float(rms[k] / size[k]) if size[k] else np.nan,
                float(chi2[k]) if stated else None,
                int(outliers[k]),
            )
            for k, name in enumerate(observations.model.problem.names)
        ]

    def on_failure(self, conditions: Sequence[ConditionReview]) -> list[str]:
        """If the model misses most of the readings, say so with the likeliest cause."""
        observations, used = self.misfit.observations, self._used
        values = np.where(used, observations.value, 0)
        means = (observations.sums(values) / observations.sums(used))[observations.experiment]
        missed, variation = (self._mean(each**2, used) for each in (self._values, values - means))
        if (
            total(self._comm, used.sum()) <= 2 * len(observations.surveys)
            or missed <= variation / 2
        ):
            return []
        causes = "Check"
        if heater := next(
            (each for each in conditions if "flux" in each.kind and each.inflow), None
        ):
            causes = (
                f"A flux is per area: that on {heater.where} totals {heater.inflow:.3g}. If a "
                "heater's watts were meant, give them as power. Otherwise check"
            )
        return [
            "The model explains less than half of the readings' variation, so do not rely on Q. "
            f"{causes} the signs of the rates and readings (extraction lowers a head, but raises "
            "a drawdown), the units, the initial or ambient value and the boundary conditions."
        ]

    def warnings(self) -> list[str]:
        misfit, warnings = self.misfit, []
        count = total(self._comm, self._used.sum())
        if self.chi2 is not None and self.spread > 1.25 + 2 / np.sqrt(count):
            warnings.append(
                f"The residuals are {self.spread:.2g} times the stated noise, so the noise is "
                "understated or the model misses something. The uncertainty, and an automatic "
                "weight, use the larger figure. Check the noise, the boundary conditions and the "
                "mesh; repeated readings would measure the noise."
            )
        if misfit.kind == "energy" and misfit.noise_share > _BIASING:
            warnings.append(
                f"The readings hold noise of about {misfit.noise:.2g}, which the unrelaxed "  # type: ignore[attr-defined]
                "energy misfit differentiates, so Q is biased. State the noise, or use "
                'weight = "auto".'
            )
        outliers = int(total(self._comm, self.outliers.sum()))
        if misfit.model.problem.data.loss == "robust" and outliers:
            warnings.append(
                f"Outliers: {outliers:,} of {count:,.0f} readings are far from the model. They "
                "are marked in fit.csv and have little pull. Check or repeat them."
            )
        elif self.chi2 is not None and outliers > 1e-3 * count + 1:
            warnings.append(
                f"{outliers:,} of {count:,.0f} readings are far from the model, and marked as "
                'outliers in fit.csv. Check them, or set loss = "robust" to limit their pull.'
            )
        fits = sorted(self.by_experiment(), key=lambda each: each.rms)
        worst, usual = fits[-1], fits[(len(fits) - 1) // 2]
        if worst.rms > 5 * usual.rms and worst.relative > 0.02 and (worst.chi2 or np.inf) > 4:
            warnings.append(
                f"Experiment {worst.name!r} is fitted much worse than most: it is off by "
                f"{worst.relative:.0%} of its readings. Check its sources and boundary conditions, "
                "and try a finer mesh."
            )
        return warnings

    def _mean(self, values: NDArray, chosen: NDArray) -> float:
        sums, count = total(self._comm, [values[chosen].sum(), chosen.sum()])
        return float(sums / max(count, 1))
