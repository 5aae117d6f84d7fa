"""The state equation and the energy misfit in UFL: u, v, z are P1, and Q is a DG0 tensor."""

from ufl import Form, Measure, dot, dx, grad, outer
from ufl.core.expr import Expr


def stiffness(Q: Expr, u: Expr, v: Expr) -> Form:
    return dot(Q * grad(u), grad(v)) * dx


def exchange(transfer: Expr, u: Expr, v: Expr, ds: Measure) -> Form:
    """What a transfer boundary adds to the stiffness, and with u = ambient to the load."""
    return transfer * u * v * ds


def load(density: Expr, v: Expr, measure: Measure = dx) -> Form:
    """A source over the body, or a flux over part of its boundary."""
    return density * v * measure


def energy_misfit(Q: Expr, u: Expr, z: Expr) -> Form:
    """J(Q) for one experiment. A transfer boundary adds `exchange(transfer, u − z, u − z)`."""
    return stiffness(Q, u - z, u - z)


def energy_gradient(u: Expr, z: Expr) -> Expr:
    """J′(Q), cell by cell, where z meets the Dirichlet data. It needs no adjoint."""
    return outer(grad(z), grad(z)) - outer(grad(u), grad(u))
