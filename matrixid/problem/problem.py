"""The whole description, and the checks that need more than one of its parts."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from html import escape
from typing import Literal

import numpy as np
from dolfinx.mesh import Mesh, MeshTags

from matrixid.errors import InputError
from matrixid.problem.binding import Binder, as_parameters, bounding_box
from matrixid.problem.boundary import Boundary
from matrixid.problem.checks import check_choices, instance, number, settle, several, truth
from matrixid.problem.equation import Equation, Parameter
from matrixid.problem.experiment import Experiment
from matrixid.problem.groups import Group, as_groups
from matrixid.problem.settings import Coefficient, Data, Penalty, Solver

#: The dimension of each unbounded body.
DIMENSIONS = {"plane": 2, "half-space": 3, "space": 3}


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that an identification needs. Making one is collective.

    Attributes:
        mesh: Triangles in 2D or tetrahedra in 3D.
        boundary: Conditions for all experiments. Later ones override earlier ones, and the rest
            of the boundary is insulated.
        parameters: What values may use by name: unknowns, and bare numbers for constants.
        axisymmetric: Whether a 2D mesh is a section of a body of revolution, with x the radius.
        unbounded: The open ground that the mesh stands for.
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
    equation: Equation = field(default_factory=Equation)
    parameters: Mapping[str, Parameter | float] = field(default_factory=dict)
    axisymmetric: bool = False
    unbounded: Literal[None, "plane", "half-space", "space"] = None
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
        _check_mesh(self.mesh)
        self._check_types()
        self._check_body()
        self._check_prior()
        if not self.experiments:
            raise InputError("The problem has no experiments. Give at least one.")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} experiments are named {name!r}. Give each its own name.")
        self._bind()

    @property
    def transient(self) -> bool:
        return self.equation.storage is not None

    @property
    def unknown_parameters(self) -> dict[str, Parameter]:
        return {name: p for name, p in self.parameters.items() if isinstance(p, Parameter)}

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

    def _check_types(self) -> None:
        check_choices(self)
        kinds = {"equation": Equation, "coefficient": Coefficient, "data": Data, "solver": Solver}
        for name, kind in kinds.items():
            instance(name, getattr(self, name), kind)
        if self.penalty is not None:
            instance("penalty", self.penalty, Penalty)
        instance("inputs", self.inputs, Mapping)
        settle(
            self,
            experiments=several("experiments", self.experiments, Experiment),
            boundary=several("boundary", self.boundary, Boundary),
            parameters=as_parameters(self.parameters),
            axisymmetric=truth("axisymmetric", self.axisymmetric),
            groups=as_groups(self.mesh, "groups", self.groups),
            zones=as_groups(self.mesh, "zones", self.zones),
            elevation=number("elevation", self.elevation),
            notes=several("notes", self.notes, str),
        )

    def _check_body(self) -> None:
        dim = self.mesh.geometry.dim
        if self.unbounded and (self.axisymmetric or dim != DIMENSIONS[self.unbounded]):
            raise InputError(
                f"unbounded is {self.unbounded!r}, which needs a {DIMENSIONS[self.unbounded]}D "
                "mesh that is not axisymmetric. Make it with unbounded_mesh."
            )
        if self.axisymmetric:
            low, high = bounding_box(self.mesh)[:, 0]
            if dim != 2 or low < -1e-9 * (high - low):
                raise InputError("axisymmetric needs a 2D mesh with x ≥ 0, since x is the radius.")

    def _check_prior(self) -> None:
        dim, penalty, measured = (
            self.mesh.geometry.dim,
            self.penalty or Penalty(),
            self.coefficient.measured,
        )
        newton = self.solver.method == "newton"
        if penalty.kind == "matern" and not (self.coefficient.per == "cell" and newton):
            raise InputError(
                'The kind "matern" needs per = "cell" and method = "newton". Set them.'
            )
        if isinstance(penalty.length, tuple) and len(penalty.length) != dim:
            raise InputError(f"length has {len(penalty.length)} entries. Give one, or {dim}.")
        if measured is not None and measured.points.shape[1] != dim:
            raise InputError(f"The measured values of Q need positions in {dim}D, as the mesh has.")
        if measured is not None and not (penalty.scale == "log" and newton):
            raise InputError(
                'Measured values of Q need scale = "log" and method = "newton". Set them.'
            )

    def _bind(self) -> None:
        binder = Binder(self)
        settle(
            self,
            equation=binder.equation(self.equation),
            boundary=binder.boundaries(self.boundary),
            experiments=binder.experiments(self.experiments),
            coefficient=binder.coefficient(self.coefficient),
            solver=binder.solver(self.solver),
        )
        if unused := [name for name in self.unknown_parameters if name not in binder.used]:
            raise InputError(
                f"The parameter {unused[0]} is used nowhere, so nothing can determine it. "
                "Use it in the equation, a source, a boundary or a well, or remove it."
            )


def _check_mesh(mesh: Mesh) -> None:
    instance("mesh", mesh, Mesh)
    shape = (mesh.topology.cell_name(), mesh.geometry.dim)
    if shape not in (("triangle", 2), ("tetrahedron", 3)):
        raise InputError(
            f"The mesh has {shape[0]} cells in {shape[1]}D. "
            "Give triangles in 2D or tetrahedra in 3D."
        )
    if mesh.ufl_domain().ufl_coordinate_element().degree != 1:
        raise InputError("The mesh has curved cells. Give a first-order mesh.")
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("The mesh is in single precision. Make it with dtype=np.float64.")
