"""`matrixid check`."""

import json
from collections.abc import Iterator, Sequence
from math import factorial
from pathlib import Path
from typing import Annotated, Any

import typer

from matrixid.cli.console import say, say_labelled

_NAMES_SHOWN = 20


def check(
    file: Annotated[Path, typer.Argument(help="A problem file or a mesh.", metavar="FILE")],
    as_json: Annotated[bool, typer.Option("--json", help="Answer in JSON.")] = False,
) -> None:
    """Say what was understood of a file, and solve nothing."""
    from matrixid.files.results.summary import plain

    facts = plain(_of_problem(file) if file.suffix.lower() == ".toml" else _of_mesh(file))
    if as_json:
        for line in json.dumps(facts, indent=2).splitlines():
            say(line)
    else:
        say_labelled(_in_words(facts))


def _of_problem(file: Path) -> dict[str, Any]:
    from matrixid import api
    from matrixid.files.results.summary import plain_notes

    problem = api.load(file)
    return {**vars(api.check(problem)), "notes": plain_notes(problem)}


def _of_mesh(file: Path) -> dict[str, Any]:
    from mpi4py import MPI

    import numpy as np

    from matrixid.errors import Caution
    from matrixid.fem.conformity import conformity_warnings
    from matrixid.files.meshes import read_mesh
    from matrixid.parallel import total

    domain = read_mesh(file, MPI.COMM_WORLD)
    mesh, dim = domain.mesh, domain.mesh.topology.dim
    cells = mesh.topology.index_map(dim)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][: cells.size_local], :dim]
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / factorial(dim)
    cautions = [note for note in domain.notes if isinstance(note, Caution)]
    return {
        "dimension": dim,
        "cells": cells.size_global,
        "vertices": mesh.topology.index_map(0).size_global,
        "volume": total(mesh.comm, volumes.sum()),
        "groups": [group.name for group in domain.groups],
        "zones": [zone.name for zone in domain.zones],
        "warnings": [*conformity_warnings(mesh), *cautions],
        "notes": [note for note in domain.notes if note not in cautions],
    }


def _in_words(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    shapes, measure = ("triangles", "area") if facts["dimension"] == 2 else ("tetrahedra", "volume")
    size = f"{facts['cells']:,} {shapes}, {facts['vertices']:,} vertices"
    yield "Mesh", f"{facts['dimension']}D, {size}, {measure} {facts['volume']:.6g}"
    if facts.get("surveyed"):
        corners = (", ".join(f"{x:.8g}" for x in corner) for corner in facts["surveyed"])
        yield "Surveyed", "({}) to ({})".format(*corners)
    yield "Groups", _listed(facts["groups"])
    yield "Zones", _listed(facts["zones"])
    if "unknowns" in facts:
        yield "Unknowns", f"{facts['unknowns']:,}"
    for each in facts.get("experiments", ()):
        counts = ("readings", "missing", "left_out", "wells")
        found = [f"{key.replace('_', ' ')} {each[key]:,}" for key in counts if each[key]]
        yield "Experiment", f"{each['name']}: {', '.join([each['kind'], *found])}"
    for each in facts.get("conditions", ()):
        inflow = "" if each["inflow"] is None else f", total inflow {each['inflow']:.6g}"
        shared = len(each["experiments"]) == len(facts["experiments"])
        within = "" if shared else f", in {_listed(each['experiments'])}"
        yield (
            "Boundary",
            f"{each['kind']} on {each['where']}: area {each['area']:.6g}{inflow}{within}",
        )
    yield from (("Note", note) for note in facts["notes"])
    yield from (("Warning", warning) for warning in facts["warnings"])


def _listed(names: Sequence[str]) -> str:
    rest = f" and {len(names) - _NAMES_SHOWN:,} more" if names[_NAMES_SHOWN:] else ""
    return (", ".join(names[:_NAMES_SHOWN]) or "none") + rest
