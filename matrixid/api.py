"""The Python interface. Under MPI, every rank must make each call."""

import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx.fem import Function

from matrixid import view
from matrixid.aborting import abort
from matrixid.errors import InputError
from matrixid.files.checkpointer import Checkpointer
from matrixid.files.folder import claimed, discard, staged
from matrixid.files.interrupts import deferred
from matrixid.files.load import load, load_tensor
from matrixid.files.results import Stored, writing
from matrixid.files.results import plan as plan_files
from matrixid.files.results.account import account
from matrixid.files.results.summary import summarise
from matrixid.forward import synthetic
from matrixid.inverse import identify as identification
from matrixid.inverse.diagnostics.review import review
from matrixid.inverse.planning.knowledge import has_readings
from matrixid.inverse.planning.plan import Design, design
from matrixid.inverse.records import Progress, Review, Solution
from matrixid.parallel import agreed
from matrixid.problem import Problem, Tensor
from matrixid.problem.checks import instance, refuse, truth, whole
from matrixid.problem.settings import as_tensor

__all__ = ["Plan", "Result", "check", "identify", "load", "plan", "simulate"]


class Result(Solution):
    """An identified tensor `Q`, with all else that `Solution` describes."""

    @property
    def summary(self) -> dict[str, Any]:
        """What `save` writes to `summary.json`."""
        return summarise(self)

    def plot(
        self, picture: str = "components", *, truth: Any = None, file: Path | str | None = None
    ) -> Path | None:
        """Draw on rank 0: to `file`, or else inline in Jupyter, or else in a window.

        Args:
            picture: "components", "surfaces", "slices", "directions", "uncertainty", "setup",
                "series", "frames" or "residuals".
            truth: A known Q to draw beside the result: a number, a matrix or f(x).

        Returns:
            The file, if there is one. Without a display, a new one in the working folder.
        """
        stored = writing.gather(self)
        with agreed(self.problem.mesh.comm):
            return None if stored is None else view.show(stored, picture, truth=truth, file=file)

    def save(
        self, folder: Path | str, *, report: bool = True, truth: Any = None, states: bool = False
    ) -> None:
        """Write the result files and, unless `report` is false, the pictures and the report.

        With `states`, a transient result also gets `states.pvd`, a series that ParaView plays.
        """
        comm, folder = self.problem.mesh.comm, Path(folder)
        with claimed(comm, folder):
            stored = write_numbers(self, folder, states=states)
            if report and comm.rank == 0:
                write_pictures(stored, folder, truth)
        comm.Barrier()

    def __repr__(self) -> str:
        return "\n".join(f"{label}: {text}" for label, text in account(self))

    def _repr_html_(self) -> str:
        return view.summary_html(self.summary)


class Plan(Design):
    """The `proposals` of where to measure next, with all else that `Design` describes."""

    def save(self, folder: Path | str) -> None:
        """Write `plan.csv`, `plan.png` and `report.html`."""
        mesh, body = self.problem.mesh, plan_files.flat_body(self.problem.mesh)
        with staged(mesh.comm, Path(folder), "plan") as stage, agreed(mesh.comm):
            if mesh.comm.rank == 0:
                plan_files.write_plan(self, stage / "plan.csv")
                view.write_plan_report(self, body, stage)

    def __repr__(self) -> str:
        return "\n".join(f"{label}: {text}" for label, text in plan_files.account(self))


def check(problem: Problem) -> Review:
    """Say how the problem is understood, and what its data cannot tell. Solves nothing."""
    instance("problem", problem, Problem)
    return review(problem)


def identify(
    problem: Problem,
    *,
    callback: Callable[[Progress], object] | None = None,
    checkpoint: Path | str | None = None,
    resume: bool = False,
    validate: bool = False,
    uncertainty: bool = True,
    samples: int = 0,
) -> Result:
    """Find Q from the problem's readings.

    Args:
        callback: Called on every rank after each step. Its `close`, if any, is called last.
        checkpoint: A folder to keep a checkpoint in: at intervals, and on Ctrl-C or SIGTERM,
            which then raise `KeyboardInterrupt`.
        resume: Continue from that folder's checkpoint, if it has one.
        validate: Also predict experiments or readings from fits that leave them out.
        uncertainty: Estimate how well the data determine Q.
        samples: How many tensors to draw from the posterior.
    """
    instance("problem", problem, Problem)
    if callback is not None and not callable(callback):
        refuse("callback", callback, "a function of the progress")
    if not isinstance(checkpoint, str | os.PathLike | None):
        refuse("checkpoint", checkpoint, "the path of a folder")
    switches = {"resume": resume, "validate": validate, "uncertainty": uncertainty}
    resume, validate, uncertainty = (
        truth(k, False if v is None else v) for k, v in switches.items()
    )
    run = partial(
        identification.identify,
        problem,
        validate=validate,
        uncertainty=uncertainty,
        samples=whole("samples", samples),
    )
    if checkpoint is not None:
        with claimed(problem.mesh.comm, Path(checkpoint)), deferred() as request:
            keeper = Checkpointer(problem, Path(checkpoint), request, callback)
            solution = run(
                callback=keeper, pause=keeper.pause, resume=keeper.read() if resume else None
            )
            keeper.flush()
    elif resume:
        raise InputError("resume needs a checkpoint. Give its folder as checkpoint=.")
    else:
        solution = run(callback=callback)
    if close := getattr(callback, "close", None):
        close()
    return Result(**vars(solution))


def simulate(
    problem: Problem,
    coefficient: Tensor | Path | Sequence[Function],
    *,
    noise: float | str | None = None,
    seed: int = 0,
    refine: int = 0,
) -> Problem:
    """The same problem with simulated readings: at its own points, or else at the vertices.

    Args:
        coefficient: A number, a matrix, a function, or the path of a `result.vtu`. For a
            result's `samples` or their file, the values are the mean and `sigma` the spread.
        noise: A standard deviation, or a share of the readings' rms such as "1%".
        refine: How many times to halve the mesh size for the solve.
    """
    instance("problem", problem, Problem)
    if isinstance(coefficient, str | Path):
        coefficient = load_tensor(coefficient, problem.mesh, several=True)
    given: Any = coefficient
    several = isinstance(given, list | tuple) and given and all(map(callable, given))
    tensors = [as_tensor("coefficient", each) for each in (given if several else [given])]
    seed, refine = (
        whole("seed", seed, least=-(2**63)),
        whole("refine", int(refine) if isinstance(refine, bool) else refine),
    )
    return synthetic.simulate(problem, *tensors, noise=noise, seed=seed, refine=refine)


def plan(
    problem: Problem,
    sensors: int | None = None,
    *,
    wells: int = 0,
    result: Result | Path | str | None = None,
    candidates: Any = None,
    focus: str | Callable | None = None,
) -> Plan:
    """Propose the places at which to measure next, and predict what that will determine.

    Args:
        sensors: How many more, each read in all experiments. Default: 5, unless there are `wells`.
        wells: How many more point sources, each a new experiment at the typical rate.
        result: An earlier one, or its folder. Default: a new fit or, with no readings, the prior.
        candidates: The places that can be reached, as an array or a table's path.
        focus: A condition, a function of x, a group of cells or a parameter. Default: all of Q.
    """
    instance("problem", problem, Problem)
    sensors = 5 * (not whole("wells", wells)) if sensors is None else sensors
    counts = {"sensor": whole("sensors", sensors), "well": whole("wells", wells)}
    listed = None if candidates is None else plan_files.load_candidates(candidates, problem)
    if result is None and has_readings(problem):
        result = identify(problem, uncertainty=problem.coefficient.per != "cell")
    earlier = None if result is None else plan_files.load_earlier(result, problem)
    return Plan(**vars(design(problem, earlier, counts, listed, focus)))


def write_numbers(
    result: Result, folder: Path, command: str | None = None, *, states: bool = False
) -> Stored | None:
    """Write the result files, and drop the pictures of the result that they replace."""
    if states and result.state_at is None and result.problem.mesh.comm.rank == 0:
        warnings.warn("A steady problem has no series. Its states are in result.vtu.", stacklevel=3)
    stored = writing.write(result, folder, command, states=states)
    discard(result.problem.mesh.comm, folder, "pictures")
    return stored


def write_pictures(stored: Stored | None, folder: Path, truth: Any = None) -> None:
    """Draw a gathered result on this rank alone. A failure is only a warning."""
    if stored is None:
        notes = [f"The result is too large to gather. Draw it with: matrixid plot {folder}"]
    else:
        try:
            notes = draw(stored, folder, truth)
        except Exception as error:
            notes = [f"The numbers are saved, but drawing failed: {error}"]
    for note in notes:
        warnings.warn(note, stacklevel=3)


def draw(stored: Stored, folder: Path, truth: Any = None) -> list[str]:
    with staged(MPI.COMM_SELF, folder, "pictures") as stage:
        return view.write_pictures_and_report(stored, stage, truth)


def _end_all_ranks(*error: Any, report: Callable[..., object] = sys.excepthook) -> None:
    """After an uncaught error in a script, the other ranks would wait for this one for ever."""
    try:
        report(*error)
        sys.stdout.flush()
    finally:
        abort(1)


if MPI.COMM_WORLD.size > 1:
    sys.excepthook = _end_all_ranks
