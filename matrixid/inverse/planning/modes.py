"""The posterior's covariance C as a sum over a few modes. All calls are collective.

Few unknowns have all their modes. Otherwise they are the responses of C to boxes of the body, which
is what a reading can tell of Q on that scale. Samples stand for the finer detail that they leave.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.forward.refinement import RefinedSimulation
from matrixid.inverse.optimisers.hessian import DENSE_LIMIT, Hessian
from matrixid.inverse.parameters.scalars import LOG_SIGMA
from matrixid.inverse.planning.knowledge import Knowledge
from matrixid.inverse.planning.places import Focus, boxes
from matrixid.inverse.posterior.covariance import Posterior
from matrixid.inverse.posterior.identifiability import undetermined
from matrixid.parallel import largest, total

#: Modes for a scalar Q: three times as many choose no better. A tensor has more, by the root of
#: its number of entries.
_MODES, _SAMPLES = 64, 16
#: Entries of modes that a rank solves for at once, and that it keeps.
_BATCH, _KEPT = 3_000_000, 100_000_000
#: The share of a response's energy that its solve may miss.
_CLOSELY = 0.01
#: Combinations of responses with less than this share of the largest energy are rounding.
_INDEPENDENT = 1e-8


@dataclass(frozen=True, eq=False)
class Modes:
    """Changes of Q's unknowns `x` and the parameters' `y`, each with a standard normal factor.

    Attributes:
        count: How many come before the samples of the detail. It is `exact` if there are none.
        variances: The focus's variance as a quadratic form in the factors.
    """

    x: NDArray
    y: NDArray
    count: int
    variances: NDArray

    @property
    def exact(self) -> bool:
        return self.count == len(self.x)


def find_modes(knowledge: Knowledge, focus: Focus) -> Modes:
    objective, comm = knowledge.objective, knowledge.objective.comm
    misfit: Any = objective.misfit
    unknowns, coupling = objective.unknowns, objective.scalar_step()[2]
    sizes = unknowns.scale.sizes(objective.x)
    if unknowns.zones and unknowns.count <= DENSE_LIMIT:
        x, detail = _all(knowledge, sizes), 0
    else:
        x, detail = _leading(knowledge, focus, coupling), _SAMPLES
    x *= np.sqrt(knowledge.variance)
    y = -total(comm, np.einsum("mna,sna->ms", x, coupling))
    if len(coupling):  # At a fixed Q the parameters keep a variance of their own.
        own = _root(knowledge.variance * misfit.covariance)
        x, y = np.concatenate([np.zeros((len(own), *unknowns.shape)), x]), np.vstack([own, y])
    if len(unknowns.zones) == 1 and (free := _free(knowledge)) is not None:
        have = ((np.hstack([comm.bcast(x)[:, 0], y]) @ np.linalg.pinv(free)) ** 2).sum(axis=0)
        free = np.sqrt((LOG_SIGMA**2 - have).clip(0))[:, None] * free
        of_x, of_y = np.split(free, [unknowns.shape[1]], axis=1)
        x, y = np.concatenate([of_x[:, None][:, : x.shape[1]], x]), np.vstack([of_y, y])
    weighted = (x * (np.sqrt(unknowns.from_cells(focus.volumes)) / sizes)[:, None]).reshape(
        len(x), -1
    )
    variances = total(comm, weighted @ weighted.T) + y * focus.scalars @ y.T
    return Modes(x, y, len(x) - detail, variances)


def _all(knowledge: Knowledge, sizes: NDArray) -> NDArray:
    """What nothing determines is given the wide prior of a named parameter."""
    objective, hessian = knowledge.objective, Hessian(knowledge.objective)
    rows, width = objective.unknowns.shape
    hessian.linearise(gaussian=True)
    hessian.update(2 * knowledge.variance / (LOG_SIGMA * sizes[:, None, None]) ** 2 * np.eye(width))
    root = _root(2 * objective.comm.bcast(hessian.inverse))
    return root[:, : rows * width].reshape(len(root), rows, width)


def _free(knowledge: Knowledge) -> NDArray | None:
    """The combinations that the readings leave free, though the mesh may seem to determine them."""
    objective = knowledge.objective
    try:
        refined = RefinedSimulation(objective.misfit.simulation)
    except InputError:  # A source that is given as a form cannot be refined.
        refined = None
    free = undetermined(objective, knowledge.variance, refined)
    return None if free is None else free.unknowns


def _leading(knowledge: Knowledge, focus: Focus, coupling: NDArray) -> NDArray:
    objective, comm = knowledge.objective, knowledge.objective.comm
    unknowns, (_, width) = objective.unknowns, objective.unknowns.shape
    posterior = Posterior(objective, Hessian(objective), knowledge.freedom)
    hessian, whole = posterior.hessian, unknowns.extent.volumes
    partial = total(comm, ((focus.volumes > 0) != (whole > 0)).any()) and not focus.scalars.any()
    regions = [whole, focus.volumes] if partial else [whole]
    count = np.clip(_KEPT * comm.size / unknowns.count, _SAMPLES, _MODES * np.sqrt(width))
    loads = [*coupling]
    for volumes in regions:
        box = np.full(len(volumes), -1)
        box[volumes > 0] = boxes(comm, unknowns.grid.centres[volumes > 0], int(count / width))[0]
        for k in range(int(largest(comm, box)) + 1):
            loads += [np.outer(unknowns.from_cells(volumes * (box == k)), e) for e in np.eye(width)]
    stack, batch = np.array(loads), max(_BATCH * comm.size // unknowns.count, 1)
    del loads
    solved = [
        2 * hessian.solve(stack[k : k + batch], _CLOSELY)[0] for k in range(0, len(stack), batch)
    ]
    x = np.concatenate([*solved, list(posterior.samples(_SAMPLES))])
    # A response's product with a load is its product with that load's response, in C's inverse.
    gram, overlaps = np.split(total(comm, np.tensordot(x, stack, ([1, 2], [1, 2]))), [len(stack)])
    whitening = _root((gram + gram.T) / 2, -0.5)
    modes = np.tensordot(whitening, x[: len(stack)], 1)
    detail = x[len(stack) :] - np.tensordot(overlaps @ whitening.T, modes, 1)
    return np.concatenate([modes, detail / np.sqrt(_SAMPLES)])


def _root(matrix: NDArray, power: float = 0.5) -> NDArray:
    """Rows R with RᵀR = the matrix, or for the power −½ its inverse, whatever its scaling."""
    scales = np.sqrt(matrix.diagonal().clip(1e-300))
    values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    kept = values > (1e-14 if power > 0 else _INDEPENDENT) * values[-1]
    return (vectors[:, kept] * values[kept] ** power).T * scales ** (2 * power)
