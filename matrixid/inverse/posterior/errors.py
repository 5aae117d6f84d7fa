"""The errors of a few unknowns from noise, model and mesh, and the intervals that they give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

_LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class Errors:
    """Covariances of the same unknowns.

    Attributes:
        estimates: Each with its degrees of freedom: first that of independent noise, then any that
            allow for correlated residuals. The widest one counts.
        mesh: What the mesh's error adds to each, or None where that was not estimated.
    """

    estimates: Sequence[tuple[NDArray, float]]
    mesh: NDArray | None = None

    def of(self, slopes: NDArray) -> "Errors":
        """Those of the combinations in these rows."""
        mesh = None if self.mesh is None else slopes @ self.mesh @ slopes.T
        return Errors([(slopes @ each @ slopes.T, dof) for each, dof in self.estimates], mesh)

    @property
    def covariance(self) -> NDArray:
        return max((each for each, _ in self._totals), key=np.trace)

    @property
    def reaches(self) -> NDArray:
        """The half-width of each unknown's 95% interval, by Student's t."""
        own = [
            special.stdtrit(dof, 1 - _LEVEL / 2) ** 2 * c.diagonal() for c, dof in self.estimates
        ]
        mesh = 0 if self.mesh is None else special.ndtri(_LEVEL / 2) ** 2 * self.mesh.diagonal()
        return np.sqrt((np.max(own, axis=0) + mesh).clip(0))

    def shares(self, k: int) -> dict[str, float | None]:
        """One unknown's standard error by its cause."""
        variances = [max(each[k, k], 0) for each, _ in self.estimates]
        mesh = None if self.mesh is None else float(np.sqrt(max(self.mesh[k, k], 0)))
        model = float(np.sqrt(max(variances) - variances[0]))
        return {"noise": float(np.sqrt(variances[0])), "mesh": mesh, "model": model}

    def reject_zero(self, values: NDArray) -> bool:
        """Wald's test, which must succeed with every estimate."""
        noise, count = self.estimates[0][0], len(values)
        for covariance, dof in self._totals:
            # A jackknife of few clusters is singular, so the noise is its floor.
            covariance = covariance + (0 if dof == self.estimates[0][1] else noise)
            statistic = values @ np.linalg.lstsq(covariance, values, rcond=1e-15)[0]
            if not special.fdtrc(count, dof, max(statistic, 0) / count) < _LEVEL:
                return False
        return True

    @property
    def _totals(self) -> list[tuple[NDArray, float]]:
        return [(c + (0 if self.mesh is None else self.mesh), dof) for c, dof in self.estimates]
