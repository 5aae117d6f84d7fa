"""A result as plain arrays on one rank: what is written, read back and drawn."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

#: The version of `summary.json` and of the files beside it.
FORMAT = 1


@dataclass(frozen=True, eq=False)
class Stored:
    """A result in the user's coordinates, with vertices and cells in input order.

    Attributes:
        points: Shape (vertices, 3). A flat mesh has its constant z.
        cells: Vertex indices, of shape (cells, 3) or (cells, 4).
        cell_data: `Q` (cells, 9); `q11`, `q12`, `q22`, and in 3D `q13`, `q23`, `q33`;
            `principal1` (the largest), `principal2`, and in 3D `principal3`; `direction`
            (cells, 3); `angle` in degrees; `anisotropy_ratio`. Where the uncertainty was
            estimated, also `uncertainty_q11`, … (standard deviations) and `determined` (0 to 1).
            `condition` (cells, corners) numbers the boundary condition on the facet opposite each
            corner: 1 for the first of `conditions`, 0 for none. Where experiments differ, the
            smallest patch counts. `source` (0 to 1) is the size of an experiment's source over
            its own peak, and the largest of these.
        point_data: Each experiment's state by its name; if transient, at its last reading.
        summary: The content of `summary.json`, with None for whatever is not finite.
            `format`, `converged`, `iterations`, `objective`, `gap`, `misfit_kind`, `weight`,
            `weight_rule`, `chi2`, `noise`, `noise_stated`, `seconds`, `optimality`: as in
            `Solution`.
            `dimension`, `cells`, `vertices`, `volume`, `unknowns`, `ranks`: numbers.
            `warnings`, `notes`: lists of sentences.
            `experiments`: for each, the fields of `ExperimentReview` and `ExperimentFit`.
            `wells`: for each, its `experiment`, `at`, `rate`, `start`, `stop` (None for never),
            `radius` and `resistance`. A value that is an expression is its text.
            `conditions`: the fields of each `ConditionReview`.
            `surveyed`: two corners around the wells and sensors, or None for the whole body.
            `parameters`: by name, the fields of `Estimate`. `correlations`: those of
            `Correlations`, or None. `prior`: its `kind`, `length`, `smoothness` and `sigma`.
            `zones`, `weight_curve`: the fields of each `Zone` and `WeightTrial`; may be empty.
            `validation`: the fields of `Validation`, or None.
            `settings`: `equation`, `coefficient`, `penalty` (or None), `data` and `solver`, each
            with the fields of its class; `axisymmetric` and `unbounded`. A tensor that is neither
            number nor matrix reads "field".
            `inputs`: SHA-256 sums by file name. `versions`: by package name.
            `command`: the shell command that repeats the run, or None from Python.
        history: A column for each field of `Step`, with a row for each iteration.
        fit: Columns with a row for each reading: `experiment` (its name), `x`, `y`, in 3D `z`,
            `u`, `model`, `residual` (u − model), `sigma`, and the booleans `used` and `outlier`.
            Difference readings add `x_ref`, `y_ref`, in 3D `z_ref`; validation adds `predicted`;
            readings in time add `t`. What is missing is NaN.

    Results of the first release lack `condition`, `source`, `conditions`, `surveyed`, `parameters`,
    `correlations`, `prior`, the zones' `errors`, the wells' keys after `rate`, and the settings
    `equation`, `axisymmetric` and `unbounded`.
    """

    points: NDArray
    cells: NDArray
    cell_data: dict[str, NDArray]
    point_data: dict[str, NDArray]
    summary: dict[str, Any]
    history: dict[str, NDArray]
    fit: dict[str, NDArray]

    @property
    def dim(self) -> int:
        return self.cells.shape[1] - 1

    @property
    def Q(self) -> NDArray:
        """Each cell's tensor, of shape (cells, dim, dim)."""
        return self.cell_data["Q"].reshape(-1, 3, 3)[:, : self.dim, : self.dim]
