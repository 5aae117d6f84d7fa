"""The Neumann condition: an inflow given per area as `flux`, or in total as `power`."""

from collections.abc import Iterator

from matrixid.errors import InputError
from matrixid.forward.quantities import Number
from matrixid.forward.terms.assembler import Assembler, Setting
from matrixid.forward.terms.patches import Condition
from matrixid.forward.terms.term import Part, Term


def neumann(assembler: Assembler, setting: Setting) -> Iterator[Term]:
    for condition in setting.conditions:
        if (load := inflow(assembler, condition, setting.label)) is not None:
            yield Term(load=load, condition=condition)


def inflow(assembler: Assembler, condition: Condition, label: str) -> Part | None:
    flux, power = condition.boundary.flux, condition.boundary.power
    if power is None:
        return (
            None if flux is None or flux == 0 else assembler.load(condition.patch, label, flux=flux)
        )
    if not (size := condition.patch.area(assembler.problem.axisymmetric)):
        raise InputError(
            f"{label}: {condition.name} lies on the axis, and has no area for a power."
        )
    amplitudes = [assembler.amplitude(power, f"{label}: power"), Number(1 / size)]
    return Part(assembler.load(condition.patch, label).shape, amplitudes)
