"""Holds a verdict against the truth."""

from typing import NamedTuple

import numpy as np

import hybridcg
from bench.verdicts.cases import draw_case


class Judgement(NamedTuple):
    claims_success: bool
    is_at_minimum: bool
    description: str


def judge(seed: int, most_variables: int = 50_001) -> Judgement:
    case = draw_case(seed, most_variables)
    # The default budget, but for the largest sizes, where that would take hours.
    budget = min(10_000 * len(case.start), 300_000, 10**8 // len(case.start))
    with np.errstate(all="ignore"):
        result = hybridcg.minimize_local(
            case.objective, case.start, jac=case.has_gradient, max_evals=budget
        )
        gap, tolerance = case.gap(result.x), case.tolerance(result.x)
    outcome = f"{result.status.name} after {result.nfev}, at {gap:.0e} against {tolerance:.0e}"
    return Judgement(result.success, gap <= tolerance, f"{seed}: {case}: {outcome}")
