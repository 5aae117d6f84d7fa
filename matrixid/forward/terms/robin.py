"""The Robin condition: an inflow of transfer · (ambient − u)."""

from collections.abc import Iterator

from matrixid.forward.terms.assembler import Assembler, Setting
from matrixid.forward.terms.term import Term


def robin(assembler: Assembler, setting: Setting) -> Iterator[Term]:
    for condition in setting.conditions:
        patch, transfer, ambient = (
            condition.patch,
            condition.boundary.transfer,
            condition.boundary.ambient,
        )
        if transfer is not None:
            ambient = assembler.problem.equation.ambient if ambient is None else ambient
            yield Term(
                matrix=assembler.mass(patch, setting.label, transfer=transfer),
                load=assembler.load(patch, setting.label, transfer=transfer, ambient=ambient),
                condition=condition,
            )
