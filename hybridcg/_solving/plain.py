"""The commonest call, a function in a box, without the steps that only other calls need.

They would take as long as a small solve does. The run is the one that `driver.run` gives.
"""

from math import inf
from types import FunctionType
from typing import Any

from hybridcg._core.python.bridge import Solve
from hybridcg._inputs.domain import read_box
from hybridcg._results.result import Result
from hybridcg._results.status import GLOBAL_MESSAGES, MISSED_TARGET_MESSAGES
from hybridcg._solving.driver import attach_result
from hybridcg._solving.plan import read_result, seed
from hybridcg._solving.tracing import listen_if_wanted
from hybridcg.problems import Problem


def solve_plainly(fun: Any, bounds: Any, max_evals: Any, target: Any, rng: Any) -> Result | None:
    """None, with nothing done, if an argument needs more thought."""
    if not (max_evals is None or (type(max_evals) is int and 0 < max_evals < 2**62)):
        return None
    if not (target is None or (type(target) is float and target > -inf)):
        return None
    if type(fun) is Problem:
        n, name = fun.n, fun.name
    elif type(fun) is FunctionType and bounds is not None:
        n, name = None, ""
    else:
        return None
    if bounds is None:
        box = read_box(fun.region, "region", n, name)
        solve = Solve(True, 0, box.shape[1], None, None, box)
    else:
        box = read_box(bounds, "bounds", n, name)
        solve = Solve(True, 0, box.shape[1], None, box, None)
    try:
        solve.set_limits(max_evals or 0, 0, inf, -inf if target is None else target, -1.0)
        solve.open(fun, None, (), None)
        listen_if_wanted(solve)
        seed(solve, rng)
        error = solve.execute()
        messages = GLOBAL_MESSAGES if target is None else MISSED_TARGET_MESSAGES
        result = read_result(solve, messages, "auto")
        if error is not None:
            attach_result(error, result)
            raise error
        return result
    finally:
        error = None  # or it and this frame would keep each other alive
        solve.close()
