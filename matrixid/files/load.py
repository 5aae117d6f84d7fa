"""From a problem file to a `Problem`. Rank 0 reads the files, and the others get their share."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from mpi4py import MPI

from dolfinx.fem import Function
from dolfinx.mesh import Mesh

from matrixid.errors import InputError
from matrixid.files.coefficients import load_tensor
from matrixid.files.inputs import Inputs
from matrixid.files.problem_file import body
from matrixid.files.problem_file.data import DataReader, Entry
from matrixid.files.problem_file.document import Section, read_document
from matrixid.files.problem_file.fields import Fields
from matrixid.files.problem_file.settings import read_settings
from matrixid.files.readings.arrays import MeshArray
from matrixid.files.readings.sharing import Cropper, as_function, scatter
from matrixid.parallel import agreed, on_root
from matrixid.problem import Boundary, Experiment, Problem, Readings

__all__ = ["load", "load_tensor"]


def load(path: str | Path, comm: MPI.Comm = MPI.COMM_WORLD, *, need_data: bool = True) -> Problem:
    """Read a problem file and the files that it names. Collective.

    Args:
        need_data: Whether every experiment must have readings. A simulation needs none.
    """
    try:
        return _load(Path(path), comm, need_data)
    except OSError as error:
        name = Path(error.filename or path).name
        raise InputError(f"Cannot read {name}: {error.strerror}. Check its permissions.") from None


def _load(path: Path, comm: MPI.Comm, need_data: bool) -> Problem:
    inputs = Inputs(path.parent)
    document = on_root(comm, lambda: read_document(inputs.use(path), inputs.notes))
    read_settings(document, None, inputs)  # a slip should not wait for large files to be read
    shape = document.table("mesh")
    domain = body.read_body(shape, inputs, comm) if body.body_kind(shape) == "file" else None
    dim = domain.mesh.geometry.dim if domain else body.shape_dimension(shape)
    reader = DataReader(document, dim, domain.elevation if domain else 0.0, inputs, need_data)
    with agreed(comm):
        entries = reader.read() if comm.rank == 0 else []
    del reader  # it holds on to the rows
    domain = domain or body.build_shape(shape, entries, comm)

    fields = Fields(domain, inputs)
    boundary = [fields.boundary(each) for each in document.tables("boundary")]
    experiments = list(_experiments(document, entries, fields, boundary))
    settings = read_settings(document, domain.mesh, inputs)
    notes, checksums = on_root(comm, lambda: (inputs.notes, inputs.checksums()))
    with document.blame():
        return Problem(
            domain.mesh,
            experiments,
            boundary=boundary,
            groups=domain.groups,
            zones=domain.zones,
            elevation=domain.elevation,
            notes=tuple(dict.fromkeys([*domain.notes, *notes])),
            inputs=checksums,
            **settings,
        )


def _experiments(
    document: Section, entries: list[Entry], fields: Fields, shared: Sequence[Boundary]
) -> Iterator[Experiment]:
    """The experiments on every rank, from the entries that rank 0 holds."""
    mesh, sections = fields.domain.mesh, document.tables("experiment")
    sharer = _Sharer(mesh, fields.inputs.notes)
    for k, entry in enumerate(mesh.comm.bcast([replace(each, readings=None) for each in entries])):
        section = document.table("") if entry.section is None else sections[entry.section]
        boundary = [fields.boundary(each) for each in section.tables("boundary")]
        from_data = any(isinstance(each.value, str) for each in (*shared, *boundary))
        given = None
        if entries:  # each is let go once shared, so that the rows are never held twice
            given, entries[k].readings = entries[k].readings, None
        yield Experiment(
            entry.name,
            source=fields.field(section, "source"),
            wells=entry.wells,
            boundary=boundary,
            readings=sharer(given, entry.is_image, from_data),
        )


class _Sharer:
    def __init__(self, mesh: Mesh, notes: list[str]) -> None:
        self.comm, self.notes = mesh.comm, notes
        self.vertices = mesh.topology.index_map(0).size_global
        self.cropper = cache(lambda: Cropper(mesh))

    def __call__(
        self, given: Readings | MeshArray | None, is_image: bool, from_data: bool
    ) -> Readings | Function | None:
        """Rank 0's readings on every rank. `from_data`: the boundary needs a full field."""
        array = given if isinstance(given, MeshArray) else None
        whole = array is not None and (
            array.per_cell or (from_data and len(array.values) < self.vertices)
        )
        absent, whole, on_mesh = self.comm.bcast((given is None, whole, array is not None))
        if absent:
            return None
        if whole:
            return as_function(self.comm, array)
        readings = scatter(self.comm, given.readings() if isinstance(given, MeshArray) else given)
        return self.cropper()(readings, self.notes, strictly=not on_mesh) if is_image else readings
