"""From the fit under the smooth penalty to a Matérn prior, if that is asked for or more likely."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.modal import ModalHessian
from matrixid.inverse.optimisers.rule import Move
from matrixid.inverse.posterior.mesh_noise import MeshNoise
from matrixid.inverse.priors.matern import Matern
from matrixid.inverse.weights.evidence import Evidence
from matrixid.inverse.weights.search import WeightSearch
from matrixid.parallel import total
from matrixid.problem import Penalty

#: The range of ν. Above it, error bars come out too narrow.
_SMOOTHNESS = 0.5, 2.0
#: The longest length in sides of the body, and the range of sigma. A body that is uniform within
#: the noise leaves both open.
_LONGEST, _SIGMA = 2.0, (1e-3, 10.0)
#: The search ends when a round gains less than this in log likelihood, for each √(degree of
#: freedom), or after so many rounds.
_SETTLED, _ROUNDS = 0.1, 8
#: The smooth penalty gives each cell a variance that grows without end as the mesh is refined.
#: So it stays only if its log likelihood is higher by this much,
_DECISIVE = 10.0
#: or for full fields, if a Matérn prior would still use this share of its degrees of freedom,
#: or so many. Q then has detail near the cells' size, which cosines follow slowly.
_SMOOTHER, _MOST_FREEDOM = 0.7, 2000


class PriorChoice:
    """`made` says that the objective's prior is final. All calls are collective."""

    def __init__(self, objective: Objective, penalty: Penalty, search: WeightSearch) -> None:
        self._objective, self._penalty, self._search = objective, penalty, search
        self.made, self.freedom, self._tried = False, 0.0, False

    def consider(self, move: Move, mesh_noise: MeshNoise, converged: bool) -> bool:
        """Say whether the objective has moved to a Matérn prior after this step.

        The smooth fit need not be finished for that. But only the finished one rules it out.
        """
        objective, search, weight = self._objective, self._search, self._objective.weight
        if self.made or not (converged or (not self._tried and search.is_near(move))):
            return False
        fitted = weight if converged else search.trials[-1].weight
        adopted = self._adopts(mesh_noise, fitted)
        self.made, self._tried = adopted or converged, True
        if adopted:
            search.active = False
        else:
            objective.weight = weight
        return adopted

    def _adopts(self, mesh_noise: MeshNoise, weight: float) -> bool:
        """`weight` is the smooth penalty's in the fit at the objective's point."""
        objective, penalty = self._objective, self._penalty
        asked, freedom = penalty.kind == "matern", self._search.trials[-1].freedom
        mesh = mesh_noise()
        bounded = total(objective.comm, objective.unknowns.on_bounds(objective.x).any())
        # There is no likelihood to trust on a bound, or for exact fields of unknown error.
        if not asked and (bounded or (mesh is None and objective.misfit.kind == "energy")):
            return False
        prior, noise = (
            _new_prior(objective, penalty.length),
            max(self._search.noise(freedom), mesh[0] if mesh else 0),
        )
        objective.weight = noise if isinstance(penalty.weight, str) else penalty.weight
        evidence = Evidence(hessian := ModalHessian(objective, prior), freedom)

        def smooth(wavenumbers: NDArray) -> NDArray:
            """The smooth penalty's spectrum."""
            unit, diameter = prior.units.min(), objective.unknowns.extent.diameter
            size = objective.weight / weight * unit**2 / prior.units.prod()
            return np.log(size / (wavenumbers**2 + (unit / diameter) ** 2))

        prior.rescale(smooth(prior.modes.wavenumbers))
        if sparse := objective.misfit.sparse:
            bands = evidence.solve(smooth(evidence.wavenumbers))
        else:
            pull = weight * objective.prior.gradient(objective.x)
            bands = evidence.estimate(smooth(evidence.wavenumbers), pull)
        bounds = self._bounds(prior)
        found, gain = evidence.maximise(bands, np.sqrt(bounds.prod(axis=1)), bounds)
        left = bands.freedom_at(prior.log_variances(evidence.wavenumbers, found))
        wanted = gain > -_DECISIVE and (sparse or left < min(_SMOOTHER * freedom, _MOST_FREEDOM))
        if not (asked or objective.comm.bcast(wanted)):
            return False
        evidence.freedom = objective.comm.bcast(left)
        for _ in range(_ROUNDS):
            prior.adopt(found)
            bands = evidence.solve(prior.log_variances(evidence.wavenumbers, found))
            found, gain = evidence.maximise(bands, found, bounds)
            if gain < _SETTLED * np.sqrt(evidence.freedom):
                break
        # A degree of freedom takes up to two variances off the misfit. Any more was real detail.
        if not asked and evidence.excess() > 2 * (freedom + _DECISIVE) * noise:
            return False
        prior.adopt(found)
        self.freedom = evidence.freedom
        self._enter(hessian)
        return True

    @property
    def warnings(self) -> list[str]:
        prior = self._objective.prior
        if not isinstance(prior, Matern) or prior.hyperparameters[1] >= prior.modes.spacing:
            return []
        finest = ", ".join(
            f"{each:.2g}" for each in dict.fromkeys(prior.modes.spacing * prior.units)
        )
        return [
            f"The Matérn prior's length is below the finest detail that it can follow here, about "
            f"{finest}. So Q varies less than sigma says, and its error bars are too narrow. "
            'Check the length\'s unit, or set kind = "smooth".'
        ]

    @property
    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps. Only rank 0's is written, and that has all coefficients."""
        prior = self._objective.prior
        state = {"made": self.made, "freedom": self.freedom, "tried": self._tried}
        if not isinstance(prior, Matern):
            return state
        return state | {"matern": prior.hyperparameters, "coefficients": prior.coefficients}

    def restore(self, state: dict[str, Any]) -> None:
        self.made, self.freedom = state["made"], state["freedom"]
        self._tried = state.get("tried", True)
        if "matern" in state:
            (prior := _new_prior(self._objective, self._penalty.length)).adopt(
                np.array(state["matern"])
            )
            rows = np.reshape(state["coefficients"], (-1, prior.coefficients.shape[1]))
            prior.coefficients = prior.modes.held(rows)
            self._enter(ModalHessian(self._objective, prior))

    def _enter(self, hessian: ModalHessian) -> None:
        self.hessian = hessian
        self._objective.prior = prior = hessian.prior
        self._objective.move(prior.bounded().x)

    def _bounds(self, prior: Matern) -> NDArray:
        """The range of each hyperparameter. A given length is the prior's unit."""
        modes, penalty = prior.modes, self._penalty
        lengths = modes.spacing, _LONGEST * modes.sides.max()
        return np.array(
            [
                _SMOOTHNESS if penalty.smoothness == "auto" else [penalty.smoothness] * 2,
                lengths if penalty.length == "auto" else [1, 1],
                _SIGMA if penalty.sigma == "auto" else [penalty.sigma] * 2,
            ]
        )


def impose(objective: Objective, length: Any, smoothness: float, sigma: float) -> None:
    """Take this Matérn prior for the posterior at the objective's point. Collective."""
    objective.prior = _new_prior(objective, length)
    objective.prior.adopt(np.array([smoothness, 1.0, sigma]))


def _new_prior(objective: Objective, length: Any) -> Matern:
    unknowns, mean, level = objective.unknowns, objective.prior.mean, objective.level
    unit = unknowns.extent.length if isinstance(length, str) else length
    mean = mean if level is None else unknowns.at_level(mean, level)
    return Matern(unknowns, mean, np.broadcast_to(unit, unknowns.grid.dim), level is not None)
