"""An identification from start to end."""

from collections.abc import Callable
from time import perf_counter

from petsc4py import PETSc
from threadpoolctl import threadpool_limits

from matrixid.forward.observation.reconstruction import take_boundary_values
from matrixid.inverse.diagnostics.findings import warnings_after
from matrixid.inverse.diagnostics.layout import layout
from matrixid.inverse.diagnostics.residuals import Residuals
from matrixid.inverse.diagnostics.review import describe, prepare, with_inflows
from matrixid.inverse.diagnostics.validation import cross_validate
from matrixid.inverse.formulation import formulate
from matrixid.inverse.misfits.energy import Energy
from matrixid.inverse.posterior.assessment import Assessment, assess
from matrixid.inverse.posterior.mesh_error import correct_for_mesh
from matrixid.inverse.records import Progress, Snapshot, Solution
from matrixid.inverse.solution import solution_fields
from matrixid.parallel import largest
from matrixid.problem import Problem


# BLAS threads would fight the ranks for cores, and gain nothing on such thin products.
@threadpool_limits.wrap(limits=1)
def identify(
    problem: Problem,
    *,
    callback: Callable[[Progress], object] | None = None,
    pause: Callable[[], object] = lambda: None,
    resume: Snapshot | None = None,
    validate: bool = False,
    uncertainty: bool = True,
    samples: int = 0,
    energy: type[Energy] = Energy,
) -> Solution:
    """Find Q. After the fit, `pause` is called wherever the work may be stopped. Collective."""
    began, comm = perf_counter(), problem.mesh.comm
    PETSc.garbage_cleanup(comm)  # On several ranks, nothing else frees what earlier runs left.
    simulation = prepare(problem)
    review = describe(simulation)
    take_boundary_values(simulation.observations)

    driver = formulate(simulation, simulation.observations.usable, energy)
    if resume is not None:
        driver.resume(resume)
    driver.run(callback)
    pause()
    mesh_error = correct_for_mesh(driver)
    pause()

    assessment = (
        assess(driver, mesh_error, samples)
        if uncertainty or samples
        else Assessment(driver.freedom)
    )
    residuals = Residuals(driver.objective.misfit, assessment.freedom)
    warnings = warnings_after(driver, review, residuals, assessment)
    review = with_inflows(review, simulation)
    fields = solution_fields(driver, residuals, assessment)
    fields["layout"] = layout(simulation, review)
    validation, predicted = cross_validate(residuals, pause) if validate else (None, None)
    return Solution(
        problem=problem,
        review=review,
        warnings=warnings,
        fit=residuals.fit(predicted),
        validation=validation,
        seconds=largest(comm, perf_counter() - began),
        **fields,
    )
