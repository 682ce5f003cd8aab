"""Completes the result of a problem with residuals or constraints."""

from typing import Any

import numpy as np

from hybridcg._inputs.constraints import Constraints
from hybridcg._results.evaluations import owners_of
from hybridcg._results.result import Result, unscaled_variances
from hybridcg._results.status import LIMITS, Status

_MOST_NAMED = 20


def finish_result(result: Result, constraints: Constraints | None, sizes: Any) -> None:
    """Put the constraints in the user's order, and say what is amiss."""
    extras = result._extras
    if constraints is not None and "violations" in extras:
        owners, is_cut_short = None, not result.feasible and result.status in LIMITS
        is_amiss = is_cut_short or result.status == Status.INFEASIBLE
        if (constraints.nonlinear and constraints.linear) or is_amiss:
            owners = owners_of(constraints.parts(sizes[1]))
            order = owners.argsort(kind="stable")
            for name in extras.keys() & {"violations", "multipliers"}:
                extras[name] = extras[name][order]
        if owners is not None and is_amiss:
            result.message += " No feasible point was found by then." * is_cut_short
            result.message += _name_the_worst(extras["violations"], np.sort(owners))
    elif constraints is not None and (sizes is None or result.nfev == 0):
        extras["feasible"] = np.zeros(())
        if result.status == Status.INFEASIBLE:
            result.message = "No point within the bounds meets the keep_feasible constraints."
    if "variance" in extras and len(
        unknown := np.flatnonzero(unscaled_variances(result) == np.inf)
    ):
        result.message += f" The data do not determine {_names(result, unknown)}."
    too_steep: Any = extras.pop("too_steep", None)
    if too_steep:
        result.message += (
            f" Within one standard error of {_names(result, too_steep)} the sum is far from a "
            "parabola, so take such an error only as a guide."
        )


def _names(result: Result, indices: Any) -> str:
    known = None if result._space is None else list(result._space.variables)
    names = ", ".join(repr(known[i]) if known else f"x[{i}]" for i in indices[:_MOST_NAMED])
    rest = len(indices) - _MOST_NAMED
    return f"{names} and {rest:,} more" if rest > 0 else names


def _name_the_worst(violations: Any, owners: Any) -> str:
    row = violations.argmax()
    rows = np.flatnonzero(owners == owners[row])
    part = f", in its value {row - rows[0]}," if len(rows) > 1 else ""
    return f" The worst is constraint {owners[row]}, which{part} is off by {violations[row]:.3g}."
