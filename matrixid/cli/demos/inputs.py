"""Writing a demo's input files. The truth makes the readings, and goes nowhere else."""

import os
import shlex
from dataclasses import replace
from importlib import import_module, resources
from pathlib import Path
from types import ModuleType
from typing import Any

from mpi4py import MPI

import numpy as np

from matrixid import api
from matrixid.errors import InputError
from matrixid.files import folder
from matrixid.files.readings.writing import write_readings
from matrixid.files.tables.writing import write_table
from matrixid.parallel import on_root
from matrixid.problem import Problem, Readings


def script(name: str) -> ModuleType:
    return import_module(f"{__package__}.{name.replace('-', '_')}")


def command(out: Path) -> str:
    return shlex.join(["matrixid", "run", str(out / "problem.toml"), "--out", str(out)])


def write(name: str, out: Path) -> list[str]:
    """Write the inputs and return their names. Collective."""
    demo, comm = script(name), MPI.COMM_WORLD
    tables = demo.layout() if hasattr(demo, "layout") else {}
    home = resources.files(__package__)
    copies = {"problem.toml": home / f"{name}.toml"}
    copies |= {each.name: each for each in [home / f"{name}.msh"] if each.is_file()}
    plain = [] if hasattr(demo, "record") else ["readings.csv"]
    files = list(dict.fromkeys([*copies, *plain, *tables]))

    def fill(stage: Path) -> None:
        _refuse_to_replace(files, out)
        for file, original in copies.items():
            (stage / file).write_bytes(original.read_bytes())
        _save(tables, stage)
        # On one rank, the rows and their noise are the same however the demo was started.
        problem = api.load(stage / "problem.toml", MPI.COMM_SELF, need_data=bool(tables))
        measured: Any = _measured(problem, demo)
        if plain:
            write_readings(measured, stage / "readings.csv")
        else:
            _save(demo.record(measured.experiments[0].readings.values), stage)

    folder.prepare(comm, out)
    with folder.staged(comm, out, "demo") as stage:
        on_root(comm, lambda: fill(stage))
    return files


def _save(files: dict[str, Any], out: Path) -> None:
    for file, content in files.items():
        (write_table if isinstance(content, dict) else np.save)(out / file, content)


def _measured(problem: Problem, demo: ModuleType) -> Problem:
    true = {
        name: replace(problem.unknown_parameters[name], guess=value)
        for name, value in getattr(demo, "PARAMETERS", {}).items()
    }
    problem = replace(problem, parameters={**problem.parameters, **true})
    noise = problem.data.noise
    measured = api.simulate(problem, demo.truth, noise=noise, seed=1, refine=1)
    if not hasattr(demo, "BASELINE"):
        return measured
    # A baseline is recorded once and at leisure, so its own noise can be averaged away.
    uniform = api.simulate(problem, demo.BASELINE, refine=1)
    experiments = [
        replace(each, readings=replace(each.readings, baseline=other.readings.values))
        for each, other in zip(measured.experiments, uniform.experiments, strict=True)
        if isinstance(each.readings, Readings) and isinstance(other.readings, Readings)
    ]
    return replace(measured, experiments=experiments)


def _refuse_to_replace(files: list[str], out: Path) -> None:
    for file in files:
        if os.path.lexists(out / file) and not folder.is_ours(out, file, "demo"):
            raise InputError(
                f"{out / file} is not as the demo wrote it, so nothing was replaced. "
                f"Choose another --out, or run your own files with: {command(out)}"
            )
