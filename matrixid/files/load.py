"""From a problem file to a `Problem`. Rank 0 reads the files, but for large meshes and fields."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from mpi4py import MPI

from matrixid.errors import InputError
from matrixid.files.coefficients import load_tensor
from matrixid.files.inputs import Inputs
from matrixid.files.meshes.elements import READ_AS_PLANE
from matrixid.files.problem_file import body
from matrixid.files.problem_file.data import DataReader, Entry
from matrixid.files.problem_file.document import Section, read_document
from matrixid.files.problem_file.fields import Fields
from matrixid.files.problem_file.settings import read_parameters, read_settings
from matrixid.files.readings.sharing import Sharer
from matrixid.parallel import on_root
from matrixid.problem import Boundary, Experiment, Problem

__all__ = ["load", "load_tensor"]


def load(
    path: str | Path,
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    need_data: bool = True,
    resolve: bool = True,
) -> Problem:
    """Read a problem file and the files that it names. Collective.

    Args:
        need_data: Whether every experiment must have readings. A simulation needs none.
        resolve: Whether a shape's mesh follows narrow sources and patches. Checkpoints of
            version 0.1 were made on meshes that did not.
    """
    try:
        return _load(Path(path), comm, need_data, resolve)
    except OSError as error:
        name = Path(error.filename or path).name
        raise InputError(f"Cannot read {name}: {error.strerror}. Check its permissions.") from None


def _load(path: Path, comm: MPI.Comm, need_data: bool, resolve: bool) -> Problem:
    inputs = Inputs(path.parent)
    document = on_root(comm, lambda: read_document(inputs.use(path), inputs.notes))
    parameters = read_parameters(document)
    read_settings(document, None)  # a slip should not wait for large files to be read
    shape = document.table("mesh")
    domain = body.read_body(shape, inputs, comm) if body.body_kind(shape) == "file" else None
    dim = domain.mesh.geometry.dim if domain else body.shape_dimension(shape)
    elevation = domain.elevation if domain else 0.0
    entries = DataReader(document, dim, elevation, inputs, need_data, comm).read()
    domain = domain or body.build_shape(document, entries, parameters, comm, resolve)

    fields = Fields(document, parameters, domain, inputs)
    equation = fields.equation()
    boundary = [fields.boundary(each) for each in document.tables("boundary")]
    experiments = list(_experiments(document, entries, fields, boundary))
    settings = read_settings(document, fields)
    notes, checksums = on_root(comm, lambda: (inputs.notes, inputs.checksums()))
    of_mesh = [n for n in domain.notes if n != READ_AS_PLANE or not shape.get("axisymmetric")]
    with document.blame():
        return Problem(
            domain.mesh,
            experiments,
            boundary=boundary,
            equation=equation,
            parameters=parameters,
            axisymmetric=shape.get("axisymmetric", False),
            unbounded=shape.get("unbounded"),
            groups=domain.groups,
            zones=domain.zones,
            elevation=domain.elevation,
            notes=tuple(dict.fromkeys([*of_mesh, *notes])),
            inputs=checksums,
            **settings,
        )


def _experiments(
    document: Section, entries: list[Entry], fields: Fields, shared: Sequence[Boundary]
) -> Iterator[Experiment]:
    """The experiments on every rank, each with its share of the readings."""
    sections = document.tables("experiment")
    sharer = Sharer(fields.domain, fields.inputs.notes)
    for entry in entries:
        section = document.table("") if entry.section is None else sections[entry.section]
        boundary = [fields.boundary(each) for each in section.tables("boundary")]
        from_data = any(isinstance(each.value, str) for each in (*shared, *boundary))
        given, entry.readings = entry.readings, None  # so that the rows are never held twice
        keys = filter(section.__contains__, ("source", "initial"))
        values = {key: fields.field(section, key, everywhere=True) for key in keys}
        for well in section.tables("wells"):  # for the line of a faulty expression
            for key in ("rate", "resistance"):
                if isinstance(well.get(key), str):
                    fields.field(well, key)
        readings = sharer(given, entry.is_image, from_data)
        yield Experiment(
            entry.name, wells=entry.wells, boundary=boundary, readings=readings, **values
        )
