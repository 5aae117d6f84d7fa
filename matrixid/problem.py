"""Frozen descriptions of a problem: the body, the experiments on it, and how to identify Q."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from html import escape
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args, get_origin, get_type_hints

import numpy as np
import ufl
from dolfinx.fem import Function
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike, NDArray

from matrixid.errors import InputError, suggest
from matrixid.fem.fields import Field, Tensor

#: A term of the paper's sequences: a constant, or f(m) for the steps m = 1, 2, …
Term: TypeAlias = float | Callable[[int], float]


@dataclass(frozen=True, eq=False)
class Group:
    """A named set of mesh entities of dimension `dim`: this rank's indices, ghosts included."""

    name: str
    dim: int
    entities: NDArray[np.int32]
    number: int | None = None


@dataclass(frozen=True, eq=False)
class Boundary:
    """One condition: a fixed `value`, a `flux` Q∇u·n into the body, or `transfer`·(`ambient` − u).

    `where` is "all", a group or its name or number, or a test f(x) of the boundary facets'
    midpoints. A value may also be fixed on a group of cells, inner facets or vertices.
    `value="data"` takes the values from the readings.
    """

    where: str | int | Group | Callable[[NDArray], ArrayLike] = "all"
    _: KW_ONLY
    value: Field | Literal["data"] | None = None
    flux: Field | None = None
    transfer: Field | None = None
    ambient: Field | None = None

    def __post_init__(self) -> None:
        given = [key for key in ("value", "flux", "transfer") if getattr(self, key) is not None]
        if len(given) != 1:
            raise InputError(
                f"A boundary has {' and '.join(given) or 'no condition'}. "
                "Give exactly one of value, flux and transfer."
            )
        if self.ambient is not None and self.transfer is None:
            raise InputError("A boundary has ambient without transfer. Give both, or neither.")
        if isinstance(self.transfer, Real) and not float(self.transfer) > 0:
            raise InputError(f"transfer is {self.transfer}. Give a positive number.")


@dataclass(frozen=True, eq=False)
class Well:
    """A point source that adds `rate` · δ(x − `at`) to the right-hand side."""

    at: Sequence[float]
    rate: float

    def __post_init__(self) -> None:
        if not np.isfinite([*self.at, self.rate]).all():
            raise InputError(f"A well at {self.at} has rate {self.rate}. Give finite numbers.")


@dataclass(frozen=True, eq=False)
class Readings:
    """Measured values of u at points. A NaN value is a missing reading.

    Attributes:
        points: Shape (n, d).
        values: Shape (n,).
        sigma: Each reading's standard deviation; NaN leaves it to the problem's noise.
        reference: Shape (n, d). The reading is u(point) − u(reference), or u(point) where NaN.
        baseline: The same readings on a uniform body.
        spread: Whether each rank holds its own share of the rows, in rank order. Otherwise all
            ranks hold the same rows.
        origin: The file that the rows came from, and `lines` their line numbers, for messages.
    """

    points: NDArray
    values: NDArray
    _: KW_ONLY
    sigma: NDArray | None = None
    reference: NDArray | None = None
    baseline: NDArray | None = None
    spread: bool = False
    origin: str = ""
    lines: NDArray | None = None

    def __post_init__(self) -> None:
        points = np.asarray(self.points, dtype=float)
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise InputError(f"The points have shape {points.shape}. Give (n, 2) or (n, 3).")
        for name in ("points", "values", "sigma", "reference", "baseline"):
            if (given := getattr(self, name)) is None:
                continue
            array = np.asarray(given, dtype=float)
            shape = points.shape if name in ("points", "reference") else points.shape[:1]
            if name == "sigma" and array.ndim == 0:
                array = np.full(shape, array)
            if array.shape != shape:
                raise InputError(f"The readings' {name} has shape {array.shape}. Give {shape}.")
            object.__setattr__(self, name, array)


@dataclass(frozen=True, eq=False)
class Experiment:
    """One set of sources and boundary conditions, with its readings of u.

    `source` may also be a linear UFL form on the mesh's P1 space. `boundary` overrides the
    problem's. `readings` may be a scalar Function on any mesh: a full field.
    """

    name: str = ""
    _: KW_ONLY
    source: Field | ufl.Form = 0.0
    wells: Sequence[Well] = ()
    boundary: Sequence[Boundary] = ()
    readings: Readings | Function | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Coefficient:
    """What is known of Q. `bounds` hold its eigenvalues; `prior` defaults to the uniform fit."""

    kind: Literal["tensor", "diagonal", "isotropic"] = "tensor"
    per: Literal["cell", "zone", "domain"] = "cell"
    bounds: tuple[float, float] = (0.0, np.inf)
    prior: Tensor | None = None

    def __post_init__(self) -> None:
        _check_choices(self)
        if len(self.bounds) != 2 or not 0 <= self.bounds[0] < self.bounds[1]:
            raise InputError(f"bounds are {list(self.bounds)}. Give [low, high], 0 ≤ low < high.")
        if isinstance(self.prior, list | tuple | np.ndarray):
            _check_symmetric("prior", self.prior)


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """The penalty and its weight. "a-priori" is the paper's choice from mesh size and noise."""

    kind: Literal["smooth", "tv", "l2"] = "smooth"
    scale: Literal["log", "linear"] = "log"
    weight: float | Literal["auto", "a-priori"] = "auto"

    def __post_init__(self) -> None:
        _check_choices(self)
        if self.weight not in ("auto", "a-priori") and not (
            isinstance(self.weight, Real) and 0 <= self.weight < np.inf
        ):
            raise InputError(f'weight is {self.weight!r}. Give "auto", "a-priori" or a number ≥ 0.')


@dataclass(frozen=True, kw_only=True)
class Data:
    """How to treat the readings.

    Attributes:
        noise: A standard deviation, or a share of the readings' rms such as "1%".
            Default: estimated.
        loss: "robust" limits the pull of outliers.
        extend: Extend readings on part of the body once, by least energy, to a full field.
    """

    noise: float | str | None = None
    loss: Literal["squares", "robust"] = "squares"
    extend: bool = False

    def __post_init__(self) -> None:
        _check_choices(self)
        try:
            valid = self.noise is None or 0 < self.deviation(rms=1.0) < np.inf
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(
                f'noise is {self.noise!r}. Give a positive number or a share such as "1%", '
                "or leave it out to have it estimated."
            )

    def deviation(self, rms: float) -> float:
        """The stated noise for readings of this rms, or NaN where none is stated."""
        if isinstance(self.noise, str) and self.noise.strip().endswith("%"):
            return float(self.noise.strip()[:-1]) / 100 * rms
        return np.nan if self.noise is None else float(self.noise)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solver:
    """How to iterate. `petsc` holds options for the state's KSP.

    `alpha`, `beta`, `gamma` and `anchor` (Q*) belong to the paper's relaxed gradient step.
    `start` and `anchor` default to the prior, projected onto the bounds.
    """

    method: Literal["newton", "relaxed-gradient"] = "newton"
    max_iterations: int | None = None
    tolerance: float | None = None
    petsc: Mapping[str, Any] = field(default_factory=dict)
    start: Tensor | None = None
    anchor: Tensor | None = None
    alpha: Term | None = None
    beta: Term | None = None
    gamma: Term | None = None

    def __post_init__(self) -> None:
        _check_choices(self)
        for name in ("max_iterations", "tolerance"):
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise InputError(f"{name} is {value}. Give a positive number.")


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that an identification needs.

    Attributes:
        mesh: Triangles in 2D or tetrahedra in 3D.
        boundary: Conditions for all experiments. Later ones override earlier ones, and the rest
            of the boundary is insulated.
        groups: What `Boundary.where` may name. Mesh tags give one group for each tag value.
        zones: Groups of cells, or cell tags, for `per="zone"`. Default: the cell groups.
        penalty: Default: `Penalty()`, but none for `per="domain"`.
        elevation: The constant z at which a 2D mesh is stored and drawn.
        notes: What a reader changed or assumed, and `inputs` its files' SHA-256 sums by name.
    """

    mesh: Mesh
    experiments: Sequence[Experiment]
    _: KW_ONLY
    boundary: Sequence[Boundary] = ()
    groups: Sequence[Group | MeshTags] | MeshTags = ()
    zones: Sequence[Group] | MeshTags = ()
    coefficient: Coefficient = field(default_factory=Coefficient)
    penalty: Penalty | None = None
    data: Data = field(default_factory=Data)
    solver: Solver = field(default_factory=Solver)
    elevation: float = 0.0
    notes: Sequence[str] = ()
    inputs: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shape = (self.mesh.topology.cell_name(), self.mesh.geometry.dim)
        if shape not in (("triangle", 2), ("tetrahedron", 3)):
            raise InputError(
                f"The mesh has {shape[0]} cells in {shape[1]}D. "
                "Give triangles in 2D or tetrahedra in 3D."
            )
        if self.mesh.ufl_domain().ufl_coordinate_element().degree != 1:
            raise InputError("The mesh has curved cells. Give a first-order mesh.")
        if not self.experiments:
            raise InputError("The problem has no experiments. Give at least one.")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} experiments are named {name!r}. Give each its own name.")
        for key in ("groups", "zones"):
            object.__setattr__(self, key, _as_groups(self.mesh, getattr(self, key)))

    @property
    def names(self) -> list[str]:
        """The experiments' names. Those without one are numbered."""
        return [each.name or f"e{k}" for k, each in enumerate(self.experiments, start=1)]

    def _repr_html_(self) -> str:
        cells = self.mesh.topology.index_map(self.mesh.topology.dim).size_global
        rows = {
            "mesh": f"{cells:,} cells in {self.mesh.geometry.dim}D",
            "experiments": ", ".join(self.names),
            "groups": ", ".join(group.name for group in self.groups) or "none",
            "coefficient": f"{self.coefficient.kind} per {self.coefficient.per}",
            "noise": "estimated" if self.data.noise is None else str(self.data.noise),
            "method": self.solver.method,
        }
        body = "".join(f"<tr><th>{k}</th><td>{escape(v)}</td></tr>" for k, v in rows.items())
        return f"<table><caption>matrixid problem</caption>{body}</table>"


def _as_groups(mesh: Mesh, given: Sequence[Group | MeshTags] | MeshTags) -> tuple[Group, ...]:
    """Turn mesh tags into groups. Collective where there are tags."""
    groups: list[Group] = []
    for each in [given] if isinstance(given, MeshTags) else given:
        if isinstance(each, Group):
            groups.append(each)
            continue
        numbers = np.unique(np.concatenate(mesh.comm.allgather(np.unique(each.values))))
        groups += [Group(str(n), each.dim, each.find(n), int(n)) for n in numbers]
    return tuple(groups)


def _check_choices(settings: object) -> None:
    for name, hint in get_type_hints(type(settings)).items():
        if get_origin(hint) is Literal and (value := getattr(settings, name)) not in get_args(hint):
            raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), get_args(hint))}")


def _check_symmetric(name: str, given: ArrayLike) -> None:
    try:
        matrix = np.array(given, dtype=float)
    except ValueError:
        matrix = np.empty(0)
    if matrix.shape not in ((), (2, 2), (3, 3)) or not np.isfinite(matrix).all():
        raise InputError(f"{name} is {given!s}. Give a number, or a 2×2 or 3×3 matrix of numbers.")
    if abs(matrix - matrix.T).max() > 1e-9 * abs(matrix).max():
        raise InputError(f"{name} {matrix.tolist()} is not symmetric. Make q12 equal q21.")
