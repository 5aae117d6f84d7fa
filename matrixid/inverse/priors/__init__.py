"""The regularisation of Q. Each kind of `[penalty]` starts from one class in `PRIORS`.

The fit under `Smooth` is also what a `Matern` prior is chosen from.
"""

from collections.abc import Callable

from numpy.typing import NDArray

from matrixid.inverse.parameters.tensor import TensorField
from matrixid.inverse.priors.l2 import L2
from matrixid.inverse.priors.prior import Prior
from matrixid.inverse.priors.smooth import Smooth
from matrixid.inverse.priors.tv import TotalVariation

PRIORS: dict[str, Callable[[TensorField, NDArray], Prior]] = {
    "auto": Smooth,
    "matern": Smooth,
    "l2": L2,
    "smooth": Smooth,
    "tv": TotalVariation,
}
