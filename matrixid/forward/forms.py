"""The state equation and the energy misfit in UFL: u, v, z are P1, and Q is a DG0 tensor.

    mass(storage, ∂u/∂t, v) + diffusion(Q, u, v) + mass(reaction, u − ambient, v)
        + mass(transfer, u − ambient, v, ds)  =  load(source, v) + load(flux, v, ds)

In an axisymmetric body each coefficient is multiplied by the circumference 2πr.
"""

from ufl import Form, Measure, dot, dx, grad, outer
from ufl.core.expr import Expr


def diffusion(Q: Expr, u: Expr, v: Expr) -> Form:
    return dot(Q * grad(u), grad(v)) * dx


def mass(density: Expr, u: Expr, v: Expr, measure: Measure = dx) -> Form:
    """Storage or reaction in the body, or a Robin condition on its boundary."""
    return density * u * v * measure


def load(density: Expr, v: Expr, measure: Measure = dx) -> Form:
    """A source in the body, or a Neumann flux through its boundary."""
    return density * v * measure


def energy_misfit(Q: Expr, u: Expr, z: Expr) -> Form:
    """J(Q) for one experiment. Reaction and Robin terms add their `mass` of u − z."""
    return diffusion(Q, u - z, u - z)


def energy_gradient(u: Expr, z: Expr) -> Expr:
    """J′(Q), cell by cell, where z meets the Dirichlet data. It needs no adjoint."""
    return outer(grad(z), grad(z)) - outer(grad(u), grad(u))
