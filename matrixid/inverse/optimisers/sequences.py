"""The conditions on α, β and γ under which the relaxed gradient iteration converges.

They are α in (0, 1) with α → 0 and Σ α = ∞; β away from 0 and 1; and γ away from 0 and 2 / L.
Limits are judged by the power of m that a sequence follows between steps 10⁶ and 10⁹.
"""

import numpy as np
from numpy.typing import NDArray

from matrixid.problem import StepSequence

#: Late steps come in pairs, to catch a sequence that alternates.
_STEPS = [*range(1, 101), *(10**power + odd for power in range(3, 10) for odd in (0, 1))]
#: A power of m below this is a constant's. 1 / log m has 0.06, and 1 / (m log m) has 1.06.
_STEADY, _SUMMABLE = 0.01, 1.07


def on_relaxation(alpha: StepSequence | None, beta: StepSequence | None) -> list[str]:
    """A sentence for each broken condition. The defaults, given as None, break none."""
    found, a, b = [], _terms(alpha), _terms(beta)
    if outside := _first(a, (a < 0) | (a >= 1)):
        found.append(f"alpha is {outside}, but the convergence theorem needs it between 0 and 1.")
    elif _decay(a) < _STEADY:
        found.append(
            "alpha does not fall to 0, so the iteration ends between the minimiser and the "
            'anchor Q*, whatever the readings say. Give one such as "1e-7 / m".'
        )
    elif _decay(a) > _SUMMABLE:
        found.append(
            "alpha has a finite sum, which the convergence theorem excludes. That is harmless "
            'where the minimiser is unique. Otherwise give one such as "1e-7 / m".'
        )
    if outside := _first(b, (b <= 0) | (b >= 1)):
        found.append(f"beta is {outside}, but the convergence theorem needs it between 0 and 1.")
    elif _decay(b) > _STEADY or _decay(1 - b) > _STEADY:
        found.append(
            f"beta tends to {b[-1]:.0f}, which the convergence theorem excludes. "
            "Give one such as 0.99."
        )
    if excess := _first(a + b, a + b > 1 + 1e-12):
        found.append(f"alpha + beta is {excess}, so Q can leave the bounds. Keep the sum within 1.")
    return found


def on_step(gamma: StepSequence, lipschitz: float, bound: float | None) -> list[str]:
    """Likewise for γ, given the Lipschitz constant at the present Q and any bound for all Q."""
    terms = _terms(gamma)
    if _decay(terms) > _STEADY:
        return ["gamma falls to 0, so the iteration can stall. Keep it steady, or leave it out."]
    if not (excess := _first(terms, terms * lipschitz >= 2)):
        return []
    proof = f" (the paper's bound on L proves it only below {2 / bound:.2g})" if bound else ""
    return [
        f"gamma is {excess}, but convergence needs gamma < 2/L, which is about "
        f"{2 / lipschitz:.2g} here{proof}. Lower it, or leave it out to have it estimated."
    ]


def _terms(term: StepSequence | None) -> NDArray:
    """NaN, which breaks no condition, stands for a default or where a sequence has ended."""
    terms = np.full(len(_STEPS), np.nan if term is None or callable(term) else term, dtype=float)
    if callable(term):
        for index, m in enumerate(_STEPS):
            try:
                with np.errstate(all="ignore"):
                    terms[index] = term(float(m) if m > 1000 else m)  # type: ignore[arg-type]
            except (ArithmeticError, LookupError, TypeError, ValueError):
                break
    return terms


def _first(terms: NDArray, broken: NDArray) -> str:
    return f"{terms[broken][0]:.3g} at step {_STEPS[broken.argmax()]:,}" if broken.any() else ""


def _decay(terms: NDArray) -> float:
    """The p of m⁻ᵖ."""
    early, late = abs(terms[-8:-6]).max(), abs(terms[-2:]).max()
    with np.errstate(all="ignore"):
        return np.inf if late == 0 else float(np.log(early / late) / np.log(1000))
