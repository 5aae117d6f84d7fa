"""The mesh's error as noise, for full fields and a Q per cell.

So many unknowns can fit that error, and the residuals then hide it. A simulation on the refined
mesh shows it.
"""

from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.forward.refinement import RefinedSimulation
from matrixid.inverse.objective import Objective
from matrixid.problem import Penalty

#: By dimension, the most vertices of a mesh that is refined, which bounds the time.
MOST_VERTICES = {2: 100_000, 3: 20_000}
#: The error of P1 states falls to a quarter when the edges are halved.
RICHARDSON = 4 / 3


class MeshNoise:
    """All calls are collective."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def __call__(self) -> tuple[float, NDArray] | None:
        """At the objective's point: its variance, and its gradient of the misfit, if known."""
        objective, model = self._objective, self._objective.model
        misfit: Any = objective.misfit
        if self._refined is None:
            return None
        defects = self._refined.predict(model.q, model.scalars) - misfit.predictions()
        defects = (RICHARDSON * defects + misfit.data.correction) * ~misfit.observations.joined(
            "in_well"
        )
        value, gradient = misfit.effect(defects)
        return value / misfit.count, objective.from_edges(gradient)

    @cached_property
    def _refined(self) -> RefinedSimulation | None:
        objective, grid = self._objective, self._objective.model.grid
        problem = objective.model.problem
        automatic = (problem.penalty or Penalty()).weight == "auto"
        # Boundary values from the readings are unknown between the vertices.
        boundaries = [*problem.boundary, *(b for e in problem.experiments for b in e.boundary)]
        if any(isinstance(each.value, str) for each in boundaries):
            return None
        fields = objective.misfit.kind != "least squares" and not objective.unknowns.zones
        if not (automatic and fields and grid.vertices.map.size_global <= MOST_VERTICES[grid.dim]):
            return None
        try:
            return RefinedSimulation(objective.misfit.simulation)
        except InputError:  # A source that is given as a form cannot be refined.
            return None
