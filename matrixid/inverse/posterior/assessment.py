"""How sure a finished minimisation is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx.fem import Function
from numpy.typing import NDArray

from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.driver import Driver
from matrixid.inverse.parameters.scalars import LOG_SIGMA
from matrixid.inverse.posterior.covariance import Posterior, deviations
from matrixid.inverse.posterior.errors import Errors
from matrixid.inverse.posterior.identifiability import Combinations, undetermined
from matrixid.inverse.posterior.linear import LinearModel
from matrixid.inverse.posterior.mesh_error import MeshError
from matrixid.inverse.posterior.model_error import jackknives
from matrixid.inverse.posterior.samples import draw

#: With this many degrees of freedom, Student's t is the normal distribution.
_MANY = 1e6


@dataclass(frozen=True, eq=False)
class Assessment:
    """All but `freedom`, the degrees of freedom that the fit uses, may be left unestimated.

    Attributes:
        deviations: Each owned cell's standard deviation of each entry of Q.
        determined: For each owned cell, from 0 where the prior sets Q to 1 where the data do.
        zones: The errors of each zone's x, and `scalars` those of the named parameters' y.
        joint: Those of all the `linear` model's unknowns, where there is one.
        free: The combinations of a uniform change in Q and the scalars that are not determined.
    """

    freedom: float
    deviations: NDArray | None = None
    determined: NDArray | None = None
    zones: Sequence[Errors] = ()
    scalars: Errors | None = None
    joint: Errors | None = None
    linear: LinearModel | None = None
    free: Combinations | None = None
    samples: Sequence[Function] = ()


def assess(driver: Driver, mesh_error: MeshError | None, samples: int = 0) -> Assessment:
    """Collective."""
    objective, unknowns, misfit = (
        driver.objective,
        driver.objective.unknowns,
        driver.objective.misfit,
    )
    posterior = Posterior(objective, driver.newton.hessian, driver.freedom)
    noise, count = driver.noise(posterior.freedom), len(misfit.scalars)
    # The variance is the stated one, unless the residuals show a larger one.
    dof = (
        _MANY
        if noise == misfit.least_variance
        else min(round(misfit.count - posterior.freedom), _MANY)
    )
    free = undetermined(objective, noise, mesh_error.refined if mesh_error else None)
    linear = joint = scalars = None
    if LinearModel.suits(objective):
        linear = LinearModel(objective)
        joint = _joint_errors(objective, linear, (noise * linear.covariance, dof), mesh_error, free)
        *of_zones, of_scalars = np.split(
            np.eye(len(linear.rows)), unknowns.shape[1] * np.arange(1, len(unknowns.zones) + 1)
        )
        zones, scalars = [joint.of(each) for each in of_zones], joint.of(of_scalars)
        determined = posterior.spread()[1]
        blocks = np.array([each.covariance for each in zones])[: unknowns.shape[0]]
    else:
        scalars = Errors([(noise * posterior.of_scalars(), dof)]) if count else None
        mesh = driver.mesh_noise()
        blocks, determined = posterior.spread(mesh[1] / np.sqrt(noise) if mesh else None)
        blocks *= noise
        zones = (
            [Errors([(each, dof)]) for each in misfit.comm.bcast(blocks)] if unknowns.zones else []
        )
    maps = deviations(objective, blocks), determined
    drawn = draw(posterior, samples, noise, joint) if samples else []
    if dof < 1:  # No reading is left to tell the noise by.
        return Assessment(posterior.freedom, *maps, free=free, samples=drawn)
    return Assessment(posterior.freedom, *maps, zones, scalars, joint, linear, free, drawn)


def _joint_errors(
    objective: Objective,
    linear: LinearModel,
    noise: tuple[NDArray, float],
    mesh_error: MeshError | None,
    free: Combinations | None,
) -> Errors:
    covariance, dof = noise
    if free is not None and len(objective.unknowns.zones) == 1:
        # The mesh may seem to determine what the readings do not.
        covariance = covariance + LOG_SIGMA**2 * free.unknowns.T @ free.unknowns
    mesh = None if mesh_error is None else np.outer(mesh_error.errors, mesh_error.errors)
    return Errors([(covariance, dof), *jackknives(linear)], mesh)
