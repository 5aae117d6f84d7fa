"""The answer, iterations, memory and global reductions as the ranks grow. Nothing here is timed."""

from collections.abc import Callable, Iterator

from benchmarks.plans import Plan, identified, pilot_weight
from benchmarks.sections.runs import SAME, distance, flaw
from benchmarks.session import Outcome, Session
from benchmarks.tables import Figure, judged, listed, scoreboard, size, table


def report(session: Session) -> Iterator[str]:
    side, small, counts = (10, 6, (1, 2)) if session.toy else (160, 64, (1, 2, 3, 8))
    plan = Plan(2, side, 6, finer=1.2)
    weight = pilot_weight(session, plan, small)

    def run(ranks: int, **petsc: str) -> Outcome:
        answer = session.scratch / f"answer-{side}-{'-'.join([str(ranks), *petsc.values()])}.npy"
        given = {"weight": weight, "petsc": petsc, "answer": answer, "count": True}
        return identified(session, plan, 120, ranks, **given)

    runs = {ranks: run(ranks) for ranks in counts}
    one, *others = runs.values()
    columns: dict[str, Callable[[Outcome], str]] = {
        "Distance of Q from 1 rank's": lambda run: f"{distance(one, run):.2g}%",
        "Error of Q": lambda run: f"{run['error']:.3%}",
        "Newton steps": lambda run: f"{run['steps']}{', not converged' * (not run['converged'])}",
        "CG iterations": lambda run: f"{run['products']:,}",
        "Largest memory of a rank, above the imports": lambda run: size(run["rank_memory"]),
        "Against 1 rank's": lambda run: f"{run['rank_memory'] / max(one['rank_memory'], 1):.0%}",
        "Each rank's share of the sum": lambda run: ", ".join(f"{s:.0%}" for s in run["shares"]),
        "Reductions a step: matrixid's": lambda run: f"{run['own_reductions']:,.0f}",
        "PETSc's": lambda run: f"{run['petsc_reductions']:,.0f}",
    }

    def furthest() -> Figure:
        distances = [distance(one, other) for other in others]
        behind = ", ".join(f"{each:.2g}%" for each in distances)
        return Figure(max(distances), behind, flaw=flaw(*runs.values()))

    cells = list(columns.values())
    rows = [listed([str(ranks), "default"], each, cells) for ranks, each in runs.items()]
    rows.append(listed(["2", "GAMG"], run(2, pc_type="gamg"), cells))
    label = f"Q on {', '.join(map(str, counts[1:]))} ranks: largest distance from 1 rank's"
    yield f"{plan.mesh} and 6 experiments, at a given weight with `uncertainty=False`."
    yield scoreboard([judged(label, SAME, furthest)])
    yield table(["Ranks", "State solver", *columns], rows)
