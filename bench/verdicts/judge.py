"""Holds a verdict against the truth."""

from typing import NamedTuple

import numpy as np

from bench.verdicts.cases import draw_case
from bench.verdicts.forms import FORMS


class Judgement(NamedTuple):
    claims_success: bool
    is_at_minimum: bool
    is_far_off: bool
    evaluations: int
    description: str


FAR_OFF = 100  # in tolerances


def judge(seed: int, form: str = "plain", most_variables: int = 50_001) -> Judgement:
    solve, most, least = FORMS[form]
    drawn = draw_case(seed, min(most, most_variables), least)
    with np.errstate(all="ignore"):
        case, result, x, claims_minimum = solve(drawn, np.random.default_rng([seed, 1]))
        gap, tolerance = case.gap(x), case.tolerance(x)
    outcome = f"{result.status.name} after {result.nfev}, at {gap:.0e} against {tolerance:.0e}"
    return Judgement(
        claims_minimum,
        bool(gap <= tolerance),
        not gap <= FAR_OFF * tolerance,
        result.nfev,
        f"{seed}: {case}: {outcome}",
    )
