"""Tells the core of what a problem has besides a value and a box, and reads the result for it."""

from typing import Any

import numpy as np

from hybridcg._core.python.bridge import Solve
from hybridcg._inputs import domain
from hybridcg._inputs.constraints import Constraints, read_constraints
from hybridcg._inputs.options import read_loss, read_positive
from hybridcg._results.result import Result
from hybridcg._results.status import Status
from hybridcg._solving.request import Request


def describe_outputs(
    solve: Solve, request: Request, method: str, n: int, bounds: domain.Box | None
) -> Constraints | None:
    constraints = is_whole = None
    if request.constraints is not None:
        constraints = read_constraints(request.constraints, n)
    if request.integrality is not None:
        is_whole = domain.read_integrality(request.integrality, n, bounds)
    if method != "auto" and (constraints is not None or is_whole is not None):
        what = "integrality" if constraints is None else "constraints"
        raise ValueError(f"the published method {method!r} takes no {what}; use 'auto'")
    ctol = 0.0 if request.ctol is None else read_positive(request.ctol, "ctol")
    linear = constraints.linear if constraints is not None else None
    if is_whole is not None:
        if linear is not None and linear.is_kept is not None:
            raise ValueError("keep_feasible cannot be honoured together with integrality")
        solve.set_whole(is_whole)
    loss, f_scale = read_loss(request.loss, request.f_scale) if request.is_fit else (None, 1.0)
    if constraints is not None or request.is_fit:
        solve.set_outputs(loss, f_scale, constraints.nonlinear if constraints else [], linear, ctol)
    return constraints


def finish_result(result: Result, solve: Solve, constraints: Constraints | None) -> None:
    """Put the constraints in the user's order, and say what is amiss."""
    extras = result._extras
    if constraints is not None and "violations" in extras:
        owners = None
        if (constraints.nonlinear and constraints.linear) or result.status == Status.INFEASIBLE:
            owners = constraints.owners(solve.output_sizes()[1])
            order = owners.argsort(kind="stable")
            for name in extras.keys() & {"violations", "multipliers"}:
                extras[name] = extras[name][order]
        if owners is not None and result.status == Status.INFEASIBLE:
            result.message += _name_the_worst(extras["violations"], np.sort(owners))
    elif constraints is not None and solve.output_sizes() is None:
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
