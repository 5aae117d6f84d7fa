"""What the inverse problem asks of the forward one."""

from typing import Protocol

from numpy.typing import NDArray

from matrixid.forward.model import Model
from matrixid.forward.observation.observations import Observations
from matrixid.forward.state import StateEquation
from matrixid.forward.steady import Steady
from matrixid.forward.transient import Transient
from matrixid.problem import Problem


class Simulation(Protocol):
    """Predicts the readings for the model's present Q and parameters. All calls are collective.

    Derivatives are taken at the last prediction. Those by Q are by the edges' conductances, which
    are linear in it.
    """

    model: Model
    observations: Observations

    def predict(self) -> NDArray: ...

    def jvec(self, conductances: NDArray) -> NDArray:
        """J v."""

    def jtvec(self, weights: NDArray, rtol: float = ...) -> NDArray:
        """Jᵀ w. An iterative solver may stop at `rtol`."""

    def difference(self, above: NDArray, below: NDArray) -> NDArray:
        """To first order, how the readings differ between two nearby vectors of parameters."""

    @property
    def states(self) -> NDArray:
        """Each experiment's u at its last reading."""

    @property
    def snapshots(self) -> NDArray:
        """Columns of states whose sum of squared gradients is that of the typical readings."""

    @property
    def idle(self) -> NDArray:
        """For each experiment, whether u is constant whatever Q is."""

    @property
    def scaled(self) -> NDArray:
        """For each experiment, whether its u tells Q from its multiples."""


def discretise(problem: Problem) -> Model:
    return Model(problem) if problem.transient else StateEquation(problem)


def simulation_of(observations: Observations) -> Simulation:
    return Transient(observations) if observations.model.problem.transient else Steady(observations)


def single_use(observations: Observations) -> Simulation:
    """A simulation that needs no derivatives, and so keeps one factorisation at a time."""
    simulation = simulation_of(observations)
    if isinstance(simulation, Transient):
        simulation.kept = 1
    return simulation
