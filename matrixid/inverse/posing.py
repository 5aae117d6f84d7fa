"""From a problem to an objective: which misfit, which prior, which start."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.fields import as_tensors
from matrixid.forward.observations import Observations
from matrixid.forward.reconstruction import bulges, reconstruct
from matrixid.inverse.continuation import Continuation
from matrixid.inverse.driver import Driver
from matrixid.inverse.energy import Energy
from matrixid.inverse.evidence import Evidence, stated_sigma
from matrixid.inverse.misfit import Misfit
from matrixid.inverse.noise import estimate_noise, noise_energy
from matrixid.inverse.objective import Objective
from matrixid.inverse.penalties import make_penalty
from matrixid.inverse.relaxed import Relaxed
from matrixid.inverse.review import given_prior
from matrixid.inverse.squares import LeastSquares
from matrixid.inverse.theory import a_priori_weight
from matrixid.inverse.uniform import typical_size, uniform_fit
from matrixid.inverse.unknowns import Unknowns
from matrixid.inverse.weight import WeightSearch
from matrixid.linalg import tensors
from matrixid.parallel import largest, total
from matrixid.problem import Penalty


class Posed:
    """The minimisation for the `used` readings, ready to run. Building is collective.

    Attributes:
        sigma: The stated noise, if any.
        correction: What is added to each reading, for a baseline or a place between vertices.
        typical: The size of Q, and `energy` that of the states for `typical` · I.
    """

    def __init__(
        self, observations: Observations, used: NDArray, raw_boundary: bool = False
    ) -> None:
        self.observations, self.model = observations, observations.model
        model, problem = self.model, self.model.problem
        self.penalty = problem.penalty or Penalty()
        self.unpenalised = problem.penalty is None and problem.coefficient.per == "domain"
        self.free_scale, self._raw_boundary = not model.fixes_scale, raw_boundary
        self.prior = given_prior(model)
        self.sigma = stated_sigma(observations)
        weights = used / (1.0 if self.sigma is None else self.sigma**2)
        self.correction = self._baseline_correction(weights)
        self.correction -= bulges(observations, observations.value + self.correction, used)
        values = np.where(used, observations.value + self.correction, 0)
        self.evidence = Evidence(observations, values, weights)
        self.typical = self._typical(self.evidence)
        if not observations.full:
            self.evidence = self.evidence.wary_of_wells(self.typical, self.sigma is not None)
        model.set(model.uniform(self.typical))
        self.energy = model.energy(model.states(), transfer=False)
        self.misfit = self._choose_misfit()
        self.driver = self._driver()
        vars(self).pop("_fields", None)  # Their memory is free for the steps.

    @cached_property
    def uniform(self) -> NDArray:
        """The matrix that fits best."""
        return uniform_fit(self.misfit, self.typical, self.free_scale)

    @property
    def _default_prior(self) -> NDArray:
        """Where the uniform fit is the task itself, only a start is needed."""
        grid = self.model.grid
        matrix = self.typical * np.eye(grid.dim) if self.unpenalised else self.uniform
        return np.broadcast_to(matrix, (grid.cells.owned, *matrix.shape))

    def _typical(self, evidence: Evidence) -> float:
        model, size = self.model, 1.0
        if not self.free_scale:
            size = typical_size(evidence)
        elif self.prior is not None:
            values = tensors.eigen(self.prior)[0].clip(*model.problem.coefficient.bounds)
            if largest(model.comm, values <= 0) <= 0:
                logs = total(model.comm, model.grid.volumes @ np.log(values).mean(axis=1))
                size = np.exp(logs / model.grid.volume)
        return float(np.clip(size, *model.problem.coefficient.bounds))

    def _baseline_correction(self, weights: NDArray) -> NDArray | float:
        """The model of the best uniform fit to the baseline, less the baseline."""
        observations, baseline = self.observations, self.observations.joined("baseline")
        read = ~np.isnan(baseline)
        if not total(self.model.comm, read.sum()):
            return 0.0
        evidence = Evidence(observations, np.where(read, baseline, 0), weights * read)
        misfit = LeastSquares(evidence)
        uniform_fit(misfit, self._typical(evidence), self.free_scale)
        return np.where(read, observations.of(misfit.states) - baseline, 0)

    def _choose_misfit(self) -> Misfit:
        model, problem, evidence = self.model, self.model.problem, self.evidence
        stated, robust = self.sigma is not None, problem.data.loss == "robust"
        papers = problem.data.extend or self.penalty.weight == "a-priori"
        unrelaxed = papers or not (stated or self.penalty.weight == "auto")
        surveys = self.observations.surveys
        fields_known = all(each.full if unrelaxed else each.resolves for each in surveys)
        if not problem.data.extend and (robust or not fields_known):
            return LeastSquares(evidence, robust, stated)
        fields, gaps = self._fields
        if unrelaxed or not (stated or self._noise_matters):
            if not self._raw_boundary:
                fields = np.where(model.fixed, model.values, fields)
            if problem.data.extend:
                gaps = gaps & (self.observations.sums(evidence.used) == 0)
            return Energy(model, fields, gaps, self.energy)
        if not stated:
            evidence = self.evidence = replace(evidence, weights=evidence.used / self.estimate**2)
        if problem.coefficient.per != "cell":
            return LeastSquares(evidence, stated=stated)
        return Relaxed(evidence.nearest(fields), self.typical, self.energy, stated)

    @cached_property
    def _fields(self) -> tuple[NDArray, NDArray]:
        """The fields nearest to the readings, and where they have gaps."""
        observations, evidence = self.observations, self.evidence
        gaps = ~self.model.fixed & (observations.back(evidence.used * 1.0) == 0)
        return reconstruct(observations, evidence.values, evidence.weights), gaps

    @cached_property
    def estimate(self) -> float:
        """The noise found in full fields for which none is stated, or 0."""
        if self.sigma is not None or not self.observations.full:
            return 0.0
        return estimate_noise(self.evidence, *self._fields)

    @property
    def _noise_matters(self) -> bool:
        """Whether the noise found in full fields comes near the error of a good discretisation."""
        grid = self.model.grid
        return self.noise_share > 1e-3 * grid.vertices.map.size_global ** (-2 / grid.dim)

    def _driver(self) -> Driver:
        model, problem, settings = self.model, self.model.problem, self.model.problem.solver
        unknowns = Unknowns(model, problem.coefficient.per, self.penalty.scale, self.typical)
        prior = unknowns.of(self._default_prior if self.prior is None else self.prior)
        penalty = make_penalty(self.penalty.kind, unknowns, prior)
        level = np.log(self.typical) if self.free_scale else None
        objective = Objective(unknowns, self.misfit, penalty, 0.0, level)

        def admissible(given: object, name: str) -> NDArray:
            low, high = problem.coefficient.bounds
            Q = self.prior if given is None else as_tensors(model.grid, given, name)
            if Q is None or (not low and largest(model.comm, tensors.eigen(Q)[0] <= 0) > 0):
                Q = self._default_prior
            return objective.admissible(unknowns.of(tensors.project(Q, low, high)))

        start = admissible(settings.start, "start")
        anchor = (
            start if settings.anchor is settings.start else admissible(settings.anchor, "anchor")
        )
        objective.move(start)
        newton = settings.method == "newton" or self.penalty.weight == "auto"
        if newton and settings.start is None and self.prior is not None:
            self._rescale(objective)
        search: WeightSearch | Continuation | None = None
        if self.penalty.weight == "a-priori":
            objective.weight = a_priori_weight(objective, self.noise_share)
        elif self.penalty.weight != "auto":
            objective.weight = float(self.penalty.weight)
        elif not self.unpenalised:
            search = WeightSearch(objective)
        if search is None and settings.start is None and Continuation.helps(objective, settings):
            search = Continuation(objective)
        return Driver(objective, settings, anchor, search, start)

    def _rescale(self, objective: Objective) -> None:
        """Move to the readings' size of Q. Far from it the misfit is flat, and looks like noise."""
        x, unknowns, level = objective.x, objective.unknowns, np.log(self.typical)
        if abs(unknowns.level(x) - level) > np.log(3):
            before = objective.misfit_value
            objective.move(unknowns.at_level(x, level))
            if objective.misfit_value > before:
                objective.move(x)

    @property
    def noise_share(self) -> float:
        """The energy that the noise adds to full fields, δ², over their own."""
        model, variance = self.model, self.estimate**2
        if self.sigma is not None:
            variance = total(model.comm, self.sigma**2 @ self.evidence.used) / self.evidence.count
        return noise_energy(model, self.typical, np.sqrt(variance)) / self.energy
