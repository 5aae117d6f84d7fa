"""A whole identification of a synthetic problem: time, memory, steps, reductions and error."""

import cProfile
import resource
import sys
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any, Literal

from mpi4py import MPI

import numpy as np
from dolfinx.fem import Function
from petsc4py import PETSc

from benchmarks.measurements import cells, synthetic
from benchmarks.plans import Plan
from matrixid import Penalty, Problem, Solver, identify, parallel


def peak_memory() -> int:
    """This process's largest resident size so far, in bytes."""
    # On Linux, getrusage would start from the peak of the process that started this one.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


class Reductions:
    """Counts global reductions from the end of the first step to the end of the last."""

    def __init__(self) -> None:
        PETSc.Log.begin()
        self._event, self._profile = PETSc.Log.Event("Steps"), cProfile.Profile()
        self._counts: list[tuple[int, float]] = []

    def __call__(self, _: object) -> None:
        if self._counts:
            self.close()
        calls = [c.callcount for c in self._profile.getstats() if c.code is parallel.total.__code__]
        self._counts.append((sum(calls), self._event.getPerfInfo()["numReductions"]))
        self._event.begin()
        self._profile.enable()

    def close(self) -> None:
        self._profile.disable()
        self._event.end()

    def per_step(self) -> dict[str, float]:
        own, petsc = np.divide(self._counts[-1], max(len(self._counts) - 1, 1))
        return {"own_reductions": own, "petsc_reductions": petsc}


def run(
    plan: dict,
    readings: str,
    weight: float | Literal["auto"] | None = None,
    petsc: dict | None = None,
    answer: str | None = None,
    count: bool = False,
) -> dict:
    """A `weight` is the smooth penalty's, and leaves out the uncertainty. Q is kept in `answer`."""
    comm, sizes, imports = MPI.COMM_WORLD, Plan(**plan), peak_memory()

    def posed(problem: Problem, steps: int | None = None) -> Problem:
        penalty = None if weight is None else Penalty(kind="smooth", weight=weight)
        solver = Solver(petsc=petsc or {}, max_iterations=steps)
        return replace(problem, penalty=penalty, solver=solver)

    if not count:  # A tiny run compiles the forms.
        tiny = replace(sizes, side=4, sensors=min(sizes.sensors, 5))
        identify(posed(synthetic.measured(tiny, synthetic.simulated(tiny)), steps=1))
    problem = posed(synthetic.measured(sizes, np.load(readings, mmap_mode="r")))
    reductions = Reductions() if count else None
    comm.Barrier()
    began = perf_counter()
    result = identify(problem, callback=reductions or _log, uncertainty=weight is None)
    seconds, peak = perf_counter() - began, peak_memory()
    if answer:
        _keep(result.Q, sizes, answer)
    memories = comm.allgather(peak - imports)
    return (reductions.per_step() if reductions else {}) | {
        "seconds": comm.allreduce(seconds, MPI.MAX),
        "memory": comm.allreduce(peak),
        "rank_memory": max(memories),
        "shares": [each / max(sum(memories), 1) for each in memories],
        "answer": answer,
        "converged": bool(result.converged),
        "steps": result.iterations,
        "products": int(sum(step.linear_iterations for step in result.history)),
        "weight": result.weight,
        "error": _error(result.Q),
    }


def _log(progress: Any) -> None:
    """The log shows how far a run came before its cap."""
    if MPI.COMM_WORLD.rank == 0:
        print(progress.step, f"{peak_memory() / 1e6:.0f} MB", flush=True)


def _error(Q: Function) -> float:
    """The relative L2 distance from the truth. All cells have the same volume."""
    mesh = Q.function_space.mesh
    truth = np.moveaxis(synthetic.truth(cells.centres(mesh).T, mesh.geometry.dim), -1, 0)
    distance, size = (mesh.comm.allreduce(np.sum(q**2)) for q in (cells.values(Q) - truth, truth))
    return float(np.sqrt(distance / size))


def _keep(Q: Function, plan: Plan, file: str) -> None:
    """Save Q in the order of the cells' centres, which is the same on any number of ranks."""
    mesh = Q.function_space.mesh
    lattice = np.rint((cells.centres(mesh) + 1) / 2 * plan.side * (plan.dim + 1))
    places, values = mesh.comm.gather(lattice), mesh.comm.gather(cells.values(Q))
    if mesh.comm.rank == 0:
        np.save(file, np.concatenate(values)[np.lexsort(np.concatenate(places).T)])
