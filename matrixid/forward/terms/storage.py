"""storage · ∂u/∂t: heat capacity, or storativity."""

from collections.abc import Iterator

from matrixid.forward.terms.assembler import Assembler, Setting
from matrixid.forward.terms.term import Term


def storage(assembler: Assembler, setting: Setting) -> Iterator[Term]:
    if (value := assembler.problem.equation.storage) is not None:
        yield Term(mass=assembler.mass(assembler.body, "The equation", storage=value))
