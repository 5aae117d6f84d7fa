"""What and how to identify: [parameters], [coefficient], [penalty], [data], [solver]."""

import dataclasses
from contextlib import suppress
from typing import Any

from matrixid.errors import InputError
from matrixid.files.coefficients import load_tensor
from matrixid.files.inputs import Inputs
from matrixid.files.problem_file.document import Section
from matrixid.files.problem_file.fields import Fields
from matrixid.files.problem_file.measured import read_measured
from matrixid.parallel import on_root
from matrixid.problem import Coefficient, Data, Parameter, Penalty, Solver
from matrixid.problem.binding import as_parameters
from matrixid.problem.expressions import Expression, parse

_TENSORS, _TERMS = ("prior", "start", "anchor"), ("alpha", "beta", "gamma")
_CLASSES = {"coefficient": Coefficient, "penalty": Penalty, "data": Data, "solver": Solver}
#: PETSc's options also name files to write and programs to start. These only choose a solver.
_PETSC_PREFIXES = ("ksp_", "pc_", "mg_", "sub_", "mat_", "matptap_", "redundant_")
_PETSC_OUTPUT = ("view", "monitor", "converged_r", "plot", "python", "file", "dump", "save", "ooc")


@dataclasses.dataclass(frozen=True, eq=False)
class Sequence:
    """An expression as a function of the step m."""

    expression: Expression

    def __call__(self, m: int) -> float:
        return float(self.expression(m=m))


def read_parameters(document: Section) -> dict[str, Parameter | float]:
    section = document.table("parameters")
    parameters: dict[str, Parameter | float] = {}
    for name, given in section.values.items():
        if isinstance(given, dict):
            with (table := section.table(name)).blame():
                given = Parameter(table["guess"], sigma=table.get("sigma"), per=table.get("per"))
        with section.blame(name):
            parameters |= as_parameters({name: given})
    return parameters


def read_settings(document: Section, fields: Fields | None) -> dict[str, Any]:
    """Keywords for `Problem`. Collective. With no fields, what needs no mesh is checked."""
    settings = {}
    for name, build in _CLASSES.items():
        section, known = document.table(name), {each.name for each in dataclasses.fields(build)}
        if values := {key: _value(section, key, fields) for key in section.values if key in known}:
            with section.blame():
                settings[name] = build(**values)
    return settings


def _value(section: Section, key: str, fields: Fields | None) -> Any:
    given = section[key]
    with section.blame(key):
        if key in _TENSORS:
            return fields and load_tensor(given, fields.domain.mesh, fields.inputs)
        if key == "measured":
            return fields and on_root(
                fields.comm, lambda: read_measured(given, fields.dim, fields.inputs)
            )
        if key == "axis" and fields:
            return [fields.value(key, each) for each in given]
        if key == "window" and not all(isinstance(each, int | float) for each in given):
            return fields and on_root(fields.comm, lambda: _dated(section, fields.inputs))
        if key in _TERMS and isinstance(given, str):
            expression = parse(given, ["m"])
            return Sequence(expression) if expression.names else expression.constant()
        if key == "petsc":
            return {_petsc_key(name, value): value for name, value in given.items()}
    if key in ("noise", "weight"):
        with suppress(ValueError):  # a number in quotes
            return float(given)
    return given


def _dated(data: Section, inputs: Inputs) -> list[float]:
    """The window, with its dates counted from [data] start."""
    clock = inputs.options_of(None).clock
    return [
        end
        if isinstance(end, int | float)
        else clock.seconds([str(end)], lambda _: data.place("window"), inputs.notes)[0]
        for end in data["window"]
    ]


def _petsc_key(name: str, value: Any) -> str:
    """Refuse options by which a problem file could run code or write files."""
    key, text = name.lstrip("-").lower(), str(value).lower()
    plain = all(character.isalnum() or character in "_.,+-" for character in key + text)
    output = any(word in key for word in _PETSC_OUTPUT) and text not in ("true", "false", "")
    if not plain or not key.startswith(_PETSC_PREFIXES) or output or "python" in key + text:
        raise InputError(
            f"A problem file may not set the PETSc option {name[:60]!r} to {str(value)[:60]!r}. "
            "It only chooses and tunes solvers, with options such as ksp_… and pc_…: "
            "set others from Python."
        )
    return name.lstrip("-")
