"""The paper's energy misfit of full fields, by sums over edges that equal its UFL form."""

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from matrixid.fem.compiling import compiled_form
from matrixid.forward import forms
from matrixid.forward.observation.reconstruction import reconstruct
from matrixid.forward.simulation import Simulation
from matrixid.inverse.data import WeightedData
from matrixid.inverse.misfits.fields import FullFields
from matrixid.inverse.misfits.misfit import Misfit
from matrixid.linalg import random, tensors
from matrixid.parallel import total

#: How closely iterative solvers serve the Hessian, which only steers the steps.
STEERING = 3e-3
#: Where Q − δ fits, the gradient is exactly a product of δ with two linearisations, one about z
#: and one about (u + z) / 2. Their mean lies this far from u to z.
_SECANT = 0.75


class Energy(Misfit):
    """Σ (z − u)ᵀ (A + R) (z − u). In the fields' gaps, z is the extension of least energy."""

    kind = "energy"

    def __init__(self, simulation: Simulation, data: WeightedData, given: FullFields) -> None:
        super().__init__(simulation, data)
        model, gaps = self.model, given.gaps
        self.fields, self.signal = self._admissible(given.values), given.energy
        self.noise, self.noise_share = given.noise, given.noise_share
        self.count = total(self.comm, (~model.fixed & ~gaps).sum()) - model.floating.sum()
        unread = total(self.comm, (~model.fixed & ~gaps).sum(axis=0)) == 0
        gapped = total(self.comm, gaps.sum(axis=0)) > 0
        self._bridges = [
            (k, model.solver(family) if unread[k] else model.stiffness(family, ~gaps[:, k]))
            for family in model.families
            for k in family.experiments
            if gapped[k]
        ]
        self.convex = self.convex and not self._bridges

    convex = True

    def evaluate(self, q: NDArray) -> float:
        self.model.set(q)
        self.states = self._around = self.simulation.solve()
        self.secant = False
        return self._value()

    def predictions(self) -> NDArray:
        return self.observations.of(self.states) + self.observations.losses(self.model.scalars)

    def gradient(self) -> NDArray:
        # Δz² − Δu², in a form that does not cancel.
        return self.unit * self.model.edges.products(2 * self.states + self._errors, self._errors)

    def curvature(self, conductances: NDArray) -> NDArray:
        changes = self.model.solve(
            self.model.edges.flows(conductances, self._around), rtol=STEERING
        )
        return 2 * self._against_states(self._weigh(changes))

    def use_secant(self) -> None:
        if not self.secant:
            self._around, self.secant = self.states + _SECANT * self._errors, True

    def sample(self, seed: int) -> NDArray:
        return np.sqrt(2) * self._against_states(self._weigh(self._rough_fields(seed)))

    def effect(self, errors: NDArray) -> tuple[float, NDArray]:
        """The value and the gradient if the residuals were these errors of the readings."""
        # The second has the boundary values alone, which the first takes on too.
        both, base = (reconstruct(self.observations, k * errors, self.weights) for k in (1, 0))
        fields = self._weigh((both - base) * ~self.model.fixed)
        return self._energy(fields), 2 * self._against_states(fields)

    def precisions(self) -> NDArray | float:
        return np.inf

    def reported(self, value: float) -> float:
        """The misfit as `forms.energy_misfit` defines it."""
        model, grid = self.model, self.model.grid
        u, z = fem.Function(grid.V), fem.Function(grid.V)
        form = compiled_form(forms.energy_misfit(model.assembler.circumference * model.Q, u, z))
        value = np.sum(self._errors * model.exchange(self._errors))
        for state, error in zip(self.states.T, self._errors.T, strict=True):
            u.x.array[:], z.x.array[:] = (
                grid.vertices.spread(each) for each in (state, state + error)
            )
            value += fem.assemble_scalar(form)
        return total(self.comm, value)

    def _admissible(self, fields: NDArray) -> NDArray:
        """The paper's G is the gradient only where z meets the Dirichlet data."""
        return np.where(self.model.fixed, self.model.values, fields)

    def _value(self) -> float:
        self._errors = self._weigh(self.fields - self.states, rtol=0.0)
        return self._energy(self._errors)

    def _energy(self, errors: NDArray) -> float:
        exchanged = self.model.exchange(errors)
        across = total(self.comm, np.vdot(errors, exchanged)) if np.ndim(exchanged) else 0.0
        return self.model.energy(errors) + across

    def _weigh(self, changes: NDArray, rtol: float = STEERING) -> NDArray:
        """(A + R)⁻¹ times the misfit's half-Hessian in u, applied to changes of the states."""
        if self._bridges:
            loads = self.model.apply(changes)
            for k, bridge in self._bridges:
                changes[:, [k]] -= bridge.solve(loads[:, [k]], rtol=rtol)
        return changes

    def _linearisation(self) -> NDArray:
        return self._around

    def _against_states(self, fields: NDArray) -> NDArray:
        return self.model.edges.products(self._around, fields)

    def _rough_fields(self, seed: int) -> NDArray:
        """Random fields of covariance (A + R)⁻¹, with R lumped."""
        model, grid = self.model, self.model.grid
        roots = tensors.apply(np.sqrt, tensors.to_matrices(model.q, model.frame))
        slopes = model.diffusion.slopes @ roots * np.sqrt(model.diffusion.volumes)[:, None, None]
        lumped = np.sqrt(np.abs(model.exchange(np.ones_like(model.loads))))
        loads = lumped * random.signs(grid.vertex_keys, ~seed, model.loads.shape[1])
        for k in range(loads.shape[1]):
            flux = random.signs(random.mix(k, grid.keys), seed, grid.dim)
            loads[:, k] += grid.add_at_corners(np.einsum("nij,nj->ni", slopes, flux))
        return model.solve(loads, rtol=STEERING)
