"""One tensor and the named parameters, from guesses that may be a hundred times off.

A time series has its shape from the diffusivity and its size from the rest. Plain least squares
mixes the two, and is flat wherever the size is far too small. So the first stage matches the
readings' shape and the logarithm of their size, each on its own. The second is least squares.
Both take Levenberg–Marquardt steps in (log Q, scalars), with a dense Jacobian.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError, SolveError
from matrixid.forward.simulation import Simulation
from matrixid.inverse.data import WeightedData
from matrixid.inverse.misfits.profiled import least_squares
from matrixid.inverse.parameters.scalars import Scalars
from matrixid.inverse.parameters.scales import SCALES
from matrixid.linalg import tensors
from matrixid.parallel import total

#: The weight of an error of 1 in the logarithm of the size, beside shapes of unit length.
_SIZE_WEIGHT = 0.05
#: The longest step in any unknown, and the stride of the first scan over the size of Q.
_LONGEST, _STRIDE = 2.5, np.log(30)
#: By stage: the pull of the start on each unknown as a share of the misfit, which keeps a weakly
#: determined one from running away, and the share of the misfit that is worth another step.
_SHAPE, _SQUARES = (3e-3, 0.1), (1e-5, 1e-3)
#: The first stage has done its work once the shapes differ by this much, squared.
_ALIKE = 1e-3
#: Shapes that differ by this much, squared, have a correlation of 0.9.
_UNLIKE = 0.2
_MOST_STEPS = 40
#: A shortened step that gains less than this share of the misfit follows a valley that is level.
_CREEPING = 1e-3
#: A fit may be a local minimum if its shape is unlike, or a parameter has gone this far from its
#: guess. It is then repeated with guesses moved by the second figure, for so many parameters.
_STRAYED, _FAR, _MOST_VARIED = np.log(3000), 300.0, 4
_SAME = 0.01


def fit_body(simulation: Simulation, data: WeightedData, size: float) -> NDArray:
    """The best matrix, from a rough `size`. The model keeps the parameters. Collective."""
    fit = _Fit(simulation, data)
    start = np.append(np.log(size) * fit.identity, np.zeros(len(fit.scalars.names)))
    width, ends = len(fit.identity), list[tuple[float, NDArray]]()
    for first in _starts(start, width + np.flatnonzero(fit.scalars.positive), ends):
        fit.move(first)
        shaped = _minimise(fit, fit.shape, _scan(fit, first), *_SHAPE, _ALIKE)
        unlike = fit.shape(False)[0] > _UNLIKE
        if unlike and not ends and simulation.model.problem.transient:
            _check_sign(fit, first)
            fit.move(shaped)
        found = _minimise(fit, fit.squares, shaped, *_SQUARES, 0.0)
        ends.append((fit.squares(False)[0], found))
        strayed = abs(found[width:]).max(initial=0) > _STRAYED or fit.shape(False)[0] > _UNLIKE
        # Three starts that end alike have found the minimum, however poor it is.
        if not strayed or (ends[2:] and np.ptp([end[0] for end in ends]) < _SAME * ends[0][0]):
            break
    found = min(ends, key=lambda each: each[0])[1]
    simulation.model.assign(fit.scalars.physical(found[width:]))
    return tensors.exp(tensors.to_matrices(found[:width], simulation.model.frame))


def _starts(
    guess: NDArray, positive: NDArray, ends: list[tuple[float, NDArray]]
) -> Iterator[NDArray]:
    """The guess; then that with one parameter moved, first the one that strayed most, and back."""
    yield guess
    moves = (ends[0][1] - guess)[positive]
    for side, k in product((-1, 1), np.argsort(-abs(moves))[:_MOST_VARIED]):
        yield guess + side * np.copysign(np.log(_FAR), moves[k]) * (
            np.arange(len(guess)) == positive[k]
        )


class _Fit:
    """The weighted predictions and their Jacobian at the unknowns last visited."""

    def __init__(self, simulation: Simulation, data: WeightedData) -> None:
        self._misfit, self._model = least_squares(simulation, data), simulation.model
        self.comm, self.scalars = self._model.comm, Scalars(self._model.symbols)
        self.identity = np.trace(self._model.frame, axis1=1, axis2=2)
        self._data, self._roots = data, np.sqrt(data.weights)
        self.readings = self._weighted(data.values)
        self._level = self._weighted(np.ones(len(data.values)))
        size = self._norm(self._level)
        varied = self._norm(self._without(self._level / (size or 1), self.readings))
        # Without offsets or variation, the readings' mean is all that they say.
        telling = size > 1e-6 * self._norm(self._roots) and varied > 1e-3 * self._norm(
            self.readings
        )
        self._level = self._level / size if telling else 0 * self._level

    def move(self, unknowns: NDArray) -> NDArray:
        """Go to the nearest unknowns within the bounds, and give them."""
        model, width = self._model, len(self.identity)
        with np.errstate(divide="ignore"):
            low, high = np.log(model.problem.coefficient.bounds)
        S = tensors.project(tensors.to_matrices(unknowns[None, :width], model.frame), low, high)
        self._x, y = tensors.to_coordinates(S, model.frame), self.scalars.project(unknowns[width:])
        vars(self).pop("_jacobian", None)
        self._misfit.scalars = y
        q = SCALES["log"].physical(self._x, model.frame)
        self.valid = np.isfinite(self._misfit.evaluate(q.repeat(model.grid.cells.owned, axis=0)))
        self._predictions = self._weighted(self._misfit.predictions())
        return np.append(self._x, y)

    def squares(self, linearise: bool) -> tuple[float, NDArray, NDArray]:
        """The misfit; and if asked for, Jᵀ r and Jᵀ J."""
        residuals = self.readings - self._predictions
        rows = np.vstack([residuals, *(self._jacobian if linearise else ())])
        gram = total(self.comm, rows @ rows.T)
        return gram[0, 0], gram[0, 1:], gram[1:, 1:]

    def shape(self, linearise: bool) -> tuple[float, NDArray, NDArray]:
        """Likewise for the two shapes of unit length, and the logarithm of their sizes' ratio."""
        read, predicted = (
            self._without(self._level, a) for a in (self.readings, self._predictions)
        )
        size = max(self._norm(predicted), 1e-100 * self._norm(read))
        unit, error = predicted / size, np.log(self._norm(read) / size)
        slopes = [
            self._without(self._level, row) / size for row in (self._jacobian if linearise else ())
        ]
        growths = total(self.comm, [unit @ row for row in slopes])
        turns = [row - growth * unit for row, growth in zip(slopes, growths, strict=True)]
        rows, sizes = np.vstack([read / self._norm(read) - unit, *turns]), np.append(error, growths)
        gram = total(self.comm, rows @ rows.T) + _SIZE_WEIGHT**2 * np.outer(sizes, sizes)
        return gram[0, 0], gram[0, 1:], gram[1:, 1:]

    @cached_property
    def _jacobian(self) -> NDArray:
        model, misfit = self._model, self._misfit
        changes = SCALES["log"].slopes(self._x, model.frame)[0]  # type: ignore[index]
        by_edge = (
            model.diffusion.to_edges(np.tile(c, (model.grid.cells.owned, 1))) for c in changes
        )
        rows = [self._weighted(misfit.simulation.jvec(each)) for each in by_edge]
        return np.vstack([*rows, *(self._roots * z for z in getattr(misfit, "sensitivities", ()))])

    def _weighted(self, readings: NDArray) -> NDArray:
        offsets = self._data.observations.offsets(readings, self._data.weights)
        return self._roots * (readings - offsets)

    def _without(self, unit: NDArray, readings: NDArray) -> NDArray:
        return readings - unit * total(self.comm, unit @ readings)

    def _norm(self, readings: NDArray) -> float:
        return np.sqrt(total(self.comm, readings @ readings))


Measure = Callable[[bool], tuple[float, NDArray, NDArray]]


def _value(fit: _Fit, measure: Measure, unknowns: NDArray) -> tuple[float, NDArray]:
    try:
        unknowns = fit.move(unknowns)
    except (InputError, SolveError):
        return np.inf, unknowns
    return measure(False)[0] if fit.valid else np.inf, unknowns


def _check_sign(fit: _Fit, start: NDArray) -> None:
    """Refuse readings that fit only upside down."""
    fit.readings *= -1
    fit.move(start)
    _minimise(fit, fit.shape, _scan(fit, start), *_SHAPE, _UNLIKE)
    if fit.shape(False)[0] <= _UNLIKE:
        raise InputError(
            "The readings have the wrong sign for the rates or sources: they fall where the model "
            "rises. A drawdown is positive, and goes with a positive pumping rate; a head falls, "
            "and goes with a negative one. Change the sign of the rates or of the readings."
        )
    fit.readings *= -1


def _scan(fit: _Fit, start: NDArray) -> NDArray:
    """Stride along the size of Q for as long as the shape improves. The fit stands at `start`."""
    best = fit.shape(False)[0], start
    stride = _STRIDE * np.pad(fit.identity, (0, len(start) - len(fit.identity)))
    for direction in (stride, -stride):
        while (trial := _value(fit, fit.shape, best[1] + direction))[0] < 0.99 * best[0]:
            best = trial
        if best[1] is not start:
            break
    return fit.move(best[1])


def _minimise(
    fit: _Fit, measure: Measure, start: NDArray, pull: float, tolerance: float, enough: float
) -> NDArray:
    """From `start`, where the fit stands, to the minimum, where it is left."""
    unknowns, damping, size = start, 0.0, len(start)
    for _ in range(_MOST_STEPS):
        if measure(False)[0] <= enough:
            break
        value, slope, normal = measure(True)
        slope = slope - pull * value * (unknowns - start)
        normal = normal + (pull * value + 1e-14 * np.trace(normal) + 1e-300) * np.eye(size)
        if slope @ np.linalg.solve(normal, slope) < tolerance * value:
            break
        before = value * (1 + pull * np.sum((unknowns - start) ** 2))
        for trials in range(8):  # noqa: B007
            while (
                abs(step := np.linalg.solve(normal + damping * np.eye(size), slope)).max()
                > _LONGEST
            ):
                damping = max(2 * damping, 1e-3 * value)
            found, trial = _value(fit, measure, unknowns + step)
            if gain := max(before - found - pull * value * np.sum((trial - start) ** 2), 0):
                break
            damping = max(5 * damping, step @ normal @ step / (step @ step))
        if not gain:
            return fit.move(unknowns)
        if trials and gain < _CREEPING * value:
            return trial
        unknowns, damping = trial, damping / 20
    return unknowns
