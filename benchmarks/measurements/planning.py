"""The processor time of a plan, beside that of the identification that it starts from."""

from time import process_time

from matrixid import identify, load, plan


def run(case: str, sensors: int, repeats: int) -> dict:
    """The best of the repeats, since the first may compile forms."""
    problem, fits, plans = load(f"{case}/problem.toml"), [], []
    for _ in range(repeats):
        began = process_time()
        result = identify(problem)
        fits.append(process_time() - began)
        plan(problem, sensors, result=result)
        plans.append(process_time() - began - fits[-1])
    return {"identification": min(fits), "plan": min(plans)}
