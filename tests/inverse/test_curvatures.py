"""What stands for the Hessian at a fixed boundary, and at a Matérn field's bounds."""

import numpy as np
import pytest
from synthetic import box, driven, fibres, measured, objective_of

from matrixid import Coefficient, Penalty
from matrixid.inverse.parameters.rounding import RoundedClip
from matrixid.linalg import tensors


def posed(dim, **settings):
    problem = measured(box(dim, 5 - dim), driven(dim), fibres(dim), **settings)
    return objective_of(problem)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_local_bound_holds_and_knows_what_a_fixed_boundary_hides(dim):
    objective = posed(dim, penalty=Penalty(weight=1.0))
    shape, blocks, model = objective.x.shape, objective.local_curvature(), objective.model
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    slack = [(tensors.times(blocks, e) - objective.misfit_curvature(e)).ravel() for e in units]
    assert np.linalg.eigvalsh(slack).min() > -1e-9 * blocks.max()
    hidden, sizes = model.fixed[model.grid.corners].all(axis=(1, 2)), np.einsum("naa->n", blocks)
    assert sizes[hidden].max() < 0.1 * np.median(sizes[~hidden])


@pytest.mark.parametrize("dim", [2, 3])
def test_the_rounded_clip_keeps_the_bounds_and_has_its_derivative(dim):
    unknowns = posed(dim, coefficient=Coefficient(bounds=(0.9, 1.2))).unknowns
    field, change = np.random.default_rng(0).normal(0, 0.15, (2, *unknowns.shape))
    clip = RoundedClip(unknowns, field)
    before, after = (np.linalg.eigvalsh(unknowns.matrices(x)) for x in (field, clip.x))
    assert np.exp([after.min(), after.max()]) == pytest.approx([0.9, 1.2])
    inside = (before > np.log(0.9) + 0.05) & (before < np.log(1.2) - 0.05)
    assert inside.any() and after[inside] == pytest.approx(before[inside])
    above, below = (RoundedClip(unknowns, field + h * change).x for h in (1e-6, -1e-6))
    assert tensors.times(clip.slopes(), change) == pytest.approx((above - below) / 2e-6, abs=1e-6)
