"""The time that a solver takes to come within an error of a reference case's answer."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from benchmarks.measurements import cells
from matrixid import Penalty, Problem, identify, load

#: A solver calls this after each step, with a function that gives Q in each cell.
Report = Callable[[Callable[[], NDArray]], None]
#: A race is repeated only while its runs have taken less than this.
_SECONDS = 10


class Finished(Exception):
    """Ends a solver's run from its callback."""


class Stopwatch:
    """Scores each step with the clock stopped. The solver learns only that it may stop."""

    def __init__(self, score: Callable[[NDArray], float], goals: list[float], cap: float) -> None:
        self.score, self.goals, self.cap = score, goals, cap
        self.laps: list[dict[str, float]] = []
        self._spent, self._resumed = np.zeros(2), self._now()

    def __call__(self, tensors: Callable[[], NDArray]) -> None:
        self._spent += self._now() - self._resumed
        seconds, processor = self._spent
        error, steps = self.score(tensors()), len(self.laps) + 1
        self.laps.append(
            {"seconds": seconds, "processor": processor, "error": error, "steps": steps}
        )
        if error <= min(self.goals) or processor > self.cap:
            raise Finished
        self._resumed = self._now()

    def lap(self, goal: float) -> dict[str, Any]:
        """The first step within the goal, or else the last step with the least error of any."""
        for lap in self.laps:
            if lap["error"] <= goal:
                return lap | {"reached": True}
        least = min(lap["error"] for lap in self.laps)
        return self.laps[-1] | {"reached": False, "error": least}

    @staticmethod
    def _now() -> NDArray:
        return np.array([perf_counter(), process_time()])


def ours(problem: Problem, weight: float, report: Report) -> None:
    identify(
        replace(problem, penalty=Penalty(weight=weight)),
        callback=lambda progress: report(lambda: cells.values(progress.Q)),
        uncertainty=False,
    )


def run(
    solver: str, case: str, weights: list[float], goals: list[float], limit: float, repeats: int = 1
) -> dict:
    """The best lap for each weight and goal. A solver is stopped after `limit` seconds."""
    module, function = solver.split(":")
    solve = getattr(import_module(f"benchmarks.{module}"), function)

    def race(weight: float, seconds: float) -> Stopwatch:
        problem = load(Path(case) / "problem.toml")
        watch = Stopwatch(_scorer(problem, Path(case)), goals, seconds)
        with suppress(Finished):
            solve(problem, weight, watch)
        return watch

    race(weights[0], 0)  # One step compiles the forms.
    laps = []
    for weight in weights:
        began, watches = perf_counter(), [race(weight, limit)]
        while len(watches) < repeats and perf_counter() - began < _SECONDS:
            watches.append(race(weight, limit))
        for goal in goals:
            best = min(
                (w.lap(goal) for w in watches), key=lambda x: (not x["reached"], x["seconds"])
            )
            laps.append(best | {"weight": weight, "goal": goal})
            print(laps[-1], flush=True)
    return {"laps": laps}


def _scorer(problem: Problem, case: Path) -> Callable[[NDArray], float]:
    """The relative L2 error. These cases give their answer at the centre of each cell."""
    answer = dict(np.load(case / "answer.npz"))
    centres = cells.centres(problem.mesh)[:, : problem.mesh.geometry.dim]
    order = KDTree(centres).query(answer["points"])[1]

    def norm(Q: NDArray) -> float:
        return float(np.sqrt(answer["weights"] @ (Q**2).sum(axis=(1, 2))))

    return lambda Q: norm(Q[order] - answer["Q"]) / norm(answer["Q"])
