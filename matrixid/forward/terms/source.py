"""A source in the body: a density, or a linear form."""

from collections.abc import Iterator

import ufl

from matrixid.errors import InputError
from matrixid.forward.quantities import Symbolic
from matrixid.forward.symbols import Values
from matrixid.forward.terms.assembler import Assembler, Setting, shape_of
from matrixid.forward.terms.term import Part, Term


def source(assembler: Assembler, setting: Setting) -> Iterator[Term]:
    given = setting.experiment.source
    if isinstance(given, ufl.Form):
        yield Term(load=_of_form(assembler, given, f"{setting.label}: source"))
    elif given != 0:
        yield Term(load=assembler.load(assembler.body, setting.label, source=given))


def _of_form(assembler: Assembler, form: ufl.Form, name: str) -> Part:
    if [_space_of(each) for each in form.arguments()] != [
        _space_of(ufl.TestFunction(assembler.grid.V))
    ]:
        raise InputError(f"{name} is a form, which must be linear in the mesh's P1 space.")
    field = Symbolic(form, name, assembler.problem)

    def assemble(values: Values) -> object:
        with field.set(values):
            return assembler.vector(form, name)

    return Part(shape_of([field], assemble), name=name)


def _space_of(argument: ufl.Argument) -> tuple:
    """Two spaces of one element on one mesh number their unknowns alike, but are not equal."""
    return argument.ufl_function_space().ufl_domain(), argument.ufl_element()
