"""Answers that were found elsewhere: by a worker, or by the user of an `Optimizer`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hybridcg._inputs.returns import Answer, as_pair, detached, without_graph
from hybridcg._results.evaluations import Vector

Function = Sequence[Any]  # itself, its jac and its args


def find_answer(task: Any, fun: Any, jac: Any, constraints: list[Function], *args: Any) -> Answer:
    """`task` is a point, or (point, whether derivatives are wanted)."""
    x, wants_jac = task if isinstance(task, tuple) else (task, False)
    pairs = [call_function(each, x, wants_jac) for each in [(fun, jac, args), *constraints]]
    return Answer([value for value, _ in pairs], [derivative for _, derivative in pairs])


def call_function(function: Function, x: Vector, wants_jac: bool) -> tuple[Any, Any]:
    fun, jac, args = function
    value, derivative = fun(x.copy(), *args), None
    if jac is True:
        value, derivative = as_pair(value)
    value = detached(value)
    if callable(jac) and wants_jac and is_defined(value):
        derivative = jac(x.copy(), *args)
    return value, detached(derivative) if wants_jac else None


def is_defined(value: Any) -> bool:
    try:
        return bool(np.isfinite(np.asarray(without_graph(value), complex)).all())
    except (TypeError, ValueError, RuntimeError):  # the core's reader will say what is wrong
        return True
