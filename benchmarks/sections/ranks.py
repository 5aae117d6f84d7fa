"""Iterations, memory and global reductions as the ranks grow. Nothing here is timed."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from benchmarks.plans import Plan, identified
from benchmarks.session import Outcome, Session
from benchmarks.tables import listed, size, table

_COLUMNS: dict[str, Callable[[Outcome], str]] = {
    "Newton steps": lambda run: f"{run['steps']}{'' if run['converged'] else ', not converged'}",
    "CG iterations": lambda run: f"{run['products']:,}",
    "Error of Q": lambda run: f"{run['error']:.3%}",
    "Largest memory of a rank, above the imports": lambda run: size(run["rank_memory"]),
    "Reductions a step: matrixid's": lambda run: f"{run['own_reductions']:,.0f}",
    "PETSc's": lambda run: f"{run['petsc_reductions']:,.0f}",
}


def report(session: Session) -> Iterator[str]:
    side, small, counts = (10, 6, (1, 2)) if session.toy else (160, 64, (1, 2, 4, 8))
    plan = Plan(2, side, 6, finer=1.2)
    weight = identified(session, replace(plan, side=small), 60)["weight"]
    runs = [*((ranks, "default", {}) for ranks in counts), (2, "GAMG", {"pc_type": "gamg"})]
    rows = [
        listed(
            [str(ranks), solver],
            identified(session, plan, 75, ranks, weight=weight, petsc=petsc, count=True),
            list(_COLUMNS.values()),
        )
        for ranks, solver, petsc in runs
    ]
    yield f"{plan.mesh} and 6 experiments, at a given weight with `uncertainty=False`."
    yield table(["Ranks", "State solver", *_COLUMNS], rows)
