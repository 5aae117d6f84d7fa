"""The paper's energy misfit of full fields."""

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.edges import paired
from matrixid.forward.model import Model
from matrixid.inverse.misfit import Misfit
from matrixid.linalg import random, tensors
from matrixid.parallel import total


class Energy(Misfit):
    """Σ (z − u)ᵀ A (z − u). Where `gaps` is true, z is the extension of least energy."""

    kind = "energy"

    def __init__(self, model: Model, fields: NDArray, gaps: NDArray, signal: float) -> None:
        super().__init__(model)
        self.fields, self.signal = fields, signal
        self.count = total(self.comm, (~model.fixed & ~gaps).sum()) - model.floating.sum()
        unread = total(self.comm, (~model.fixed & ~gaps).sum(axis=0)) == 0
        gapped = total(self.comm, gaps.sum(axis=0)) > 0
        self._bridges = [
            (k, model.solver(family) if unread[k] else model.stiffness(family, ~gaps[:, k]))
            for family in model.families
            for k in family.columns
            if gapped[k]
        ]
        self.convex = not self._bridges

    def gradient(self) -> NDArray:
        # Δz² − Δu², in a form that does not cancel.
        sums = 2 * self.states + self._errors
        return self.unit * paired(
            self.edges.differences(sums), self.edges.differences(self._errors)
        )

    def lean(self) -> None:
        """Linearise about u + ¾ (z − u).

        Where Q − δ fits, the gradient is exactly a product of δ with two linearisations, one about
        z and one about (u + z) / 2. Their mean makes the Hessian a secant.
        """
        if self.leaning:
            return
        self._around, self.leaning = self.states + 0.75 * self._errors, True
        self._du += 0.75 * self.edges.differences(self._errors)

    def sample(self, seed: int) -> NDArray:
        return np.sqrt(2) * self._against_states(self._weigh(self._rough_fields(seed)))

    def _value(self) -> float:
        self._errors = self._weigh(self.fields - self.states, rtol=0.0)
        return self.model.energy(self._errors)

    def _weigh(self, changes: NDArray, rtol: float = Misfit.steering) -> NDArray:
        if self._bridges:
            loads = self.model.apply(changes)
            for k, bridge in self._bridges:
                changes[:, [k]] -= bridge.solve(loads[:, [k]], rtol=rtol)
        return changes

    def _rough_fields(self, seed: int) -> NDArray:
        """Random fields of covariance A⁻¹, with transfer terms lumped."""
        model, grid = self.model, self.model.grid
        roots = tensors.apply(np.sqrt, tensors.to_matrices(model.q, model.frame))
        slopes = grid.slopes @ roots * np.sqrt(grid.volumes)[:, None, None]
        lumped = np.sqrt(np.abs(model.exchange(np.ones_like(model.loads))))
        loads = lumped * random.signs(grid.vertex_keys, ~seed, model.loads.shape[1])
        for k in range(loads.shape[1]):
            flux = random.signs(random.mix(k, grid.keys), seed, grid.dim)
            loads[:, k] += grid.add_at_corners(np.einsum("nij,nj->ni", slopes, flux))
        return model.solve(loads, rtol=self.steering)
