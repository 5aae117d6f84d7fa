"""The tables that say how to identify: [coefficient], [penalty], [data] and [solver]."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from dolfinx.mesh import Mesh

from matrixid.errors import InputError
from matrixid.files.coefficients import load_tensor
from matrixid.files.inputs import Inputs
from matrixid.files.problem_file.document import Section
from matrixid.problem import Coefficient, Data, Penalty, Solver
from matrixid.problem.expressions import Expression, parse

_TENSORS, _TERMS = ("prior", "start", "anchor"), ("alpha", "beta", "gamma")
_CLASSES = {"coefficient": Coefficient, "penalty": Penalty, "data": Data, "solver": Solver}
_OF_FILES = ("file", "wells", "columns", "extent")
_OF_FILES += ("start", "date_format", "times", "sensors", "face", "missing")
#: PETSc's options also name files to write and programs to start. These only choose a solver.
_PETSC_PREFIXES = ("ksp_", "pc_", "mg_", "sub_", "mat_", "matptap_", "redundant_")
_PETSC_OUTPUT = ("view", "monitor", "converged_r", "plot", "python", "file", "dump", "save", "ooc")


@dataclass(frozen=True, eq=False)
class Sequence:
    """An expression as a function of the step m."""

    expression: Expression

    def __call__(self, m: int) -> float:
        return float(self.expression(m=m))


def read_settings(document: Section, mesh: Mesh | None, inputs: Inputs) -> dict[str, Any]:
    """Keywords for `Problem`. Collective. With no mesh, all but the tensors is checked."""
    settings = {}
    for name, build in _CLASSES.items():
        section = document.table(name)
        keys = [key for key in section.values if name != "data" or key not in _OF_FILES]
        values = {key: _value(section, key, mesh, inputs) for key in keys}
        if values:
            with section.blame():
                settings[name] = build(**values)
    return settings


def _value(section: Section, key: str, mesh: Mesh | None, inputs: Inputs) -> Any:
    given = section[key]
    with section.blame(key):
        if key in _TENSORS:
            return None if mesh is None else load_tensor(given, mesh, inputs)
        if key in _TERMS and isinstance(given, str):
            expression = parse(given, ["m"])
            return Sequence(expression) if expression.names else expression.constant()
        if key == "petsc":
            return {_petsc_key(name, value): value for name, value in given.items()}
    if key == "bounds":
        return tuple(map(float, given))
    if key in ("noise", "weight"):
        with suppress(ValueError):  # a number in quotes
            return float(given)
    if key == "max_iterations":
        return int(given)
    return float(given) if type(given) is int else given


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
