"""Turns what the user tells into an answer, with the constraints that are told and not called."""

from collections.abc import Iterable, Mapping
from copy import copy
from math import nan
from typing import Any

from hybridcg._core.python.bridge import Solve
from hybridcg._inputs.constraints import told
from hybridcg._inputs.named import in_order
from hybridcg._inputs.returns import Answer, as_jacobian, as_pair
from hybridcg._results.evaluations import Vector
from hybridcg._solving.answers import call_function, is_defined


def mark_told(constraints: Any) -> Any:
    if isinstance(constraints, Mapping):
        if not constraints or constraints.get("fun") is not None:
            return constraints
        jac = told if constraints.get("jac") is True else constraints.get("jac")
        return {**constraints, "fun": told, "jac": jac or None}
    if getattr(constraints, "fun", told) is None:
        constraints = copy(constraints)
        constraints.fun = told
        constraints.jac = told if constraints.jac is True else constraints.jac
    elif isinstance(constraints, Iterable) and not isinstance(constraints, str):
        return [mark_told(each) for each in constraints]
    return constraints


def _one_for_each(given: Any, count: int, name: str) -> list[Any]:
    if given is None:
        return [None] * count
    if count == 0:
        raise TypeError(f"this optimizer has no constraint whose {name} must be told")
    if count == 1:
        return [given[0] if isinstance(given, list | tuple) and len(given) == 1 else given]
    if not hasattr(given, "__len__") or len(given) != count:
        raise ValueError(f"{name} must have an entry for each of the {count} told constraints")
    return list(given)


def compose_answer(
    solve: Solve,
    x: Vector,
    wants_jac: bool,
    value: Any,
    jac: Any,
    constraints: Any,
    constraint_jac: Any,
) -> Answer:
    has_jac, nonlinear, sizes = solve.jac is True, solve.nonlinear, solve.output_sizes()
    if jac is not None and not has_jac:
        raise TypeError("make the optimizer with jac=True, to tell it derivatives")
    if has_jac and jac is None and isinstance(value, tuple):
        value, jac = as_pair(value)
    if has_jac and wants_jac and jac is None and is_defined(value):
        raise TypeError("this trial wants the derivatives too: tell(trial, value, jac=...)")
    count = sum(each.fun is told for each in nonlinear)
    values = _one_for_each(constraints, count, "constraints")
    jacobians = _one_for_each(
        constraint_jac, sum(each.jac is told for each in nonlinear), "constraint_jac"
    )
    answer = Answer([value], [in_order(jac, solve.space)])
    for k, each in enumerate(nonlinear):
        if each.fun is not told:
            margins, jacobian = call_function((each.fun, each.jac, each.args), x, wants_jac)
        elif (margins := values.pop(0)) is None and is_defined(value):
            raise TypeError(f"tell the values of constraint {each.number} too, as constraints=")
        else:
            margins = nan if margins is None else margins
            jacobian = in_order(jacobians.pop(0), solve.space) if each.jac is told else None
            if each.jac is not None and wants_jac and jacobian is None and is_defined(margins):
                if each.jac is told:
                    raise TypeError(f"this trial wants constraint_jac= of constraint {each.number}")
                jacobian = each.jac(x.copy(), *each.args)
        # The core reads it only once a constraint binds, which may be long after the mistake.
        if jacobian is not None and sizes is not None and is_defined(margins):
            as_jacobian(jacobian, each.number, sizes[1][k], solve.n)
        answer.values.append(margins)
        answer.derivatives.append(jacobian)
    return answer
