"""reaction · (u − ambient): loss from a plate's faces, leakage, or perfusion."""

from collections.abc import Iterator

from matrixid.forward.terms.assembler import Assembler, Setting
from matrixid.forward.terms.term import Term


def reaction(assembler: Assembler, setting: Setting) -> Iterator[Term]:
    body, equation = assembler.body, assembler.problem.equation
    if (rate := equation.reaction) != 0:
        yield Term(
            matrix=assembler.mass(body, "The equation", reaction=rate),
            load=assembler.load(body, "The equation", reaction=rate, ambient=equation.ambient),
        )
