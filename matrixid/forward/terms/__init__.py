"""The terms of the equation. Diffusion holds Q; each of the others is one function in `TERMS`."""

from collections.abc import Callable, Iterable

from matrixid.forward.terms.assembler import Assembler, Setting
from matrixid.forward.terms.dirichlet import dirichlet
from matrixid.forward.terms.neumann import neumann
from matrixid.forward.terms.reaction import reaction
from matrixid.forward.terms.robin import robin
from matrixid.forward.terms.source import source
from matrixid.forward.terms.storage import storage
from matrixid.forward.terms.term import Term
from matrixid.forward.terms.wells import wells

TERMS: list[Callable[[Assembler, Setting], Iterable[Term]]] = [
    storage,
    reaction,
    dirichlet,
    neumann,
    robin,
    source,
    wells,
]
