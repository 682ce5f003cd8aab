"""Completes the result of a problem with residuals or constraints."""

from typing import Any

import numpy as np

from hybridcg._inputs.constraints import Constraints
from hybridcg._results.evaluations import owners_of
from hybridcg._results.result import Result
from hybridcg._results.status import Status


def finish_result(result: Result, constraints: Constraints | None, sizes: Any) -> None:
    """Put the constraints in the user's order, and say what is amiss."""
    extras = result._extras
    if constraints is not None and "violations" in extras:
        owners = None
        if (constraints.nonlinear and constraints.linear) or result.status == Status.INFEASIBLE:
            owners = owners_of(constraints.parts(sizes[1]))
            order = owners.argsort(kind="stable")
            for name in extras.keys() & {"violations", "multipliers"}:
                extras[name] = extras[name][order]
        if owners is not None and result.status == Status.INFEASIBLE:
            result.message += _name_the_worst(extras["violations"], np.sort(owners))
    elif constraints is not None and sizes is None:
        extras["feasible"] = np.zeros(())
        if result.status == Status.INFEASIBLE:
            result.message = "No point within the bounds meets the keep_feasible constraints."
    if "variance" in extras and np.isinf(extras["unscaled_covariance"]).any():
        unknown = np.flatnonzero(np.isinf(extras["unscaled_covariance"].diagonal()))
        result.message += f" The data do not determine {', '.join(f'x[{i}]' for i in unknown)}."


def _name_the_worst(violations: Any, owners: Any) -> str:
    row = violations.argmax()
    rows = np.flatnonzero(owners == owners[row])
    part = f", in its value {row - rows[0]}," if len(rows) > 1 else ""
    return f" The worst is constraint {owners[row]}, which{part} is off by {violations[row]:.3g}."
