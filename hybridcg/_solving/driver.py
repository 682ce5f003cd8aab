"""Takes a call of `minimize` or `minimize_local` through the core to a result."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from copy import copy
from functools import partial
from math import inf
from typing import Any

import numpy as np

from hybridcg._core.base.native import NativeFunction
from hybridcg._core.python.bridge import Solve
from hybridcg._inputs import domain
from hybridcg._inputs.compiled import as_native, catching_swallowed_errors
from hybridcg._inputs.constraints import Constraints
from hybridcg._inputs.options import (
    read_count,
    read_flag,
    read_method,
    read_number,
    read_positive,
    read_published,
)
from hybridcg._results.result import Progress, Result, Vector, load
from hybridcg._results.status import GLOBAL_MESSAGES, LOCAL_MESSAGES, MISSED_TARGET_MESSAGES, Status
from hybridcg._solving.outputs import describe_outputs, finish_result
from hybridcg._solving.request import Request
from hybridcg._solving.tracing import listen_if_wanted
from hybridcg.problems import Design, Problem

_STATUSES = {int(status): status for status in Status}


def run(request: Request) -> Result:
    is_global, callback, resume = request.is_global, request.callback, request.resume
    method, rule = read_method(request.method, is_global)
    args = request.args if isinstance(request.args, tuple) else (request.args,)
    fun = request.fun if request.is_fit else as_native(request.fun)
    if type(fun) is Design:
        fun.fill_in(request)
    jac = _read_jac(fun, request.jac, args)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    resumed = None if resume is None else _read_resume(resume)
    n, start, bounds, region = _read_domain(request, fun, resumed)
    solve = Solve(is_global, rule, n, start, bounds, region)
    max_evals, target = _set_limits(solve, request)
    constraints = None
    if request.is_fit or not (request.constraints is request.integrality is request.ctol is None):
        constraints = describe_outputs(solve, request, method, n, bounds)
    has_outputs = request.is_fit or constraints is not None
    if request.options is not None:
        solve.published = read_published(request.options, method, solve.published)
    if not is_global:
        messages = LOCAL_MESSAGES
    else:
        messages = GLOBAL_MESSAGES if target == -inf else MISSED_TARGET_MESSAGES

    if has_outputs and resumed is not None and 0 < max_evals <= resumed.nfev:
        return _as_spent(resumed, is_global and target == -inf, messages)

    def snapshot(solve: Solve) -> Result:
        result = _result_of(solve, method, messages)
        if has_outputs:
            finish_result(result, solve, constraints)
        return result

    stack = result = None
    try:
        if isinstance(fun, NativeFunction) and fun.is_foreign:
            stack = ExitStack()
            stack.enter_context(catching_swallowed_errors())
        if request.vectorized is False and request.workers is None:
            solve.open(fun, jac, args, None)
        else:
            stack = stack or ExitStack()
            _open_batched(solve, stack, request, fun, jac, args, constraints)
        listen_if_wanted(solve)
        if resumed is None:
            _seed(solve, request.rng)
        else:
            _restore(solve, resumed, bounds)
        if callback is not None:
            solve.on_iteration(partial(_asks_to_stop, callback))
        if request.progress is False and request.checkpoint is None:
            error = solve.execute()
        else:
            error = _execute_watched(solve, request, n, max_evals, resumed, snapshot)
        result = snapshot(solve)
        if stack is not None:
            stack.close()  # Ctrl-C may come while the workers leave
        if error is not None:
            raise error
        return result
    except BaseException as raised:
        if result is not None:
            _attach(raised, result)
        raise
    finally:
        error = None  # or it and this frame would keep each other alive
        solve.close()
        if stack is not None:
            stack.close()


def _set_limits(solve: Solve, request: Request) -> tuple[int, float]:
    """Return max_evals and target, as the core has them."""
    max_evals = 0 if request.max_evals is None else read_count(request.max_evals, "max_evals")
    target = -inf if request.target is None else read_number(request.target, "target")
    solve.set_limits(
        max_evals,
        0 if request.max_iter is None else read_count(request.max_iter, "max_iter"),
        inf if request.max_time is None else read_positive(request.max_time, "max_time"),
        target,
        -1.0 if request.gtol is None else read_positive(request.gtol, "gtol", or_zero=True),
    )
    return max_evals, target


def _as_spent(resumed: Result, may_succeed: bool, messages: dict[Status, str]) -> Result:
    """A run with outputs begins with an evaluation, for which there is no budget left."""
    result = copy(resumed)
    if result.feasible and result.fun < inf:
        result.status, result.success = Status.MAX_EVALS, may_succeed
        result.message = messages[Status.MAX_EVALS]
    return result


def _open_batched(
    solve: Solve,
    stack: ExitStack,
    request: Request,
    fun: Any,
    jac: Any,
    args: tuple[Any, ...],
    constraints: Constraints | None,
) -> None:
    from hybridcg._workers.batches import open_batches

    vectorized, workers = request.vectorized, request.workers

    if isinstance(fun, NativeFunction) and vectorized:
        raise ValueError("a built-in or compiled objective takes one point; drop vectorized")
    if isinstance(fun, NativeFunction) and jac is True and workers not in (None, 1):
        raise ValueError("workers cannot share out a compiled gradient; drop workers or jac")
    others = None
    if request.is_fit or constraints is not None:
        others = [(each.fun, each.args) for each in constraints.nonlinear] if constraints else []
    one, many = open_batches(stack, fun, args, others, jac is True, vectorized, workers)
    solve.open(one, jac, args, many)


def _read_jac(fun: Any, jac: Any, args: tuple[Any, ...]) -> Any:
    """Return None, True or a callable."""
    is_native = isinstance(fun, NativeFunction)
    if not is_native and not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r:.80}")
    if is_native and args:
        raise ValueError("a built-in or compiled objective takes no args")
    if jac is None or callable(jac):
        return jac
    if isinstance(jac, str) and jac in ("2-point", "3-point"):
        return None  # the solver moves between the two as the precision requires
    if not isinstance(jac, bool | np.bool_):
        raise TypeError(f"jac must be a callable, True, or None for differences, not {jac!r:.80}")
    if jac and is_native and not fun.has_gradient:
        raise ValueError("jac=True needs a compiled function whose signature has a gradient")
    return True if jac else None


def _read_resume(resume: Any) -> Result:
    if isinstance(resume, Result):
        return resume
    if not isinstance(resume, str | os.PathLike):
        raise TypeError(f"resume must be a Result or the path of a saved one, not {resume!r:.80}")
    return load(resume)


def _read_domain(
    request: Request, fun: Any, resumed: Result | None
) -> tuple[int, Vector | None, domain.Box | None, domain.Box | None]:
    is_global, source = request.is_global, ""
    n = start = bounds = region = None
    if request.x0 is not None:
        start = domain.read_start(request.x0)
        n, source = start.size, "x0"
    if isinstance(fun, (Problem, Design)):
        if n is not None and n != fun.n:
            raise ValueError(f"x0 has length {n}, but {fun.name} has {fun.n} variables")
        n, source = fun.n, fun.name
    if request.bounds is not None:
        bounds = domain.read_box(request.bounds, "bounds", n, source)
        n, source = bounds.shape[1], source or "bounds"
        if start is not None:
            domain.check_within(start, bounds, "x0")
    if request.region is not None:
        region = domain.read_box(request.region, "region", n, source)
        n = region.shape[1]
        domain.check_region(region, bounds)
    elif is_global and bounds is None and isinstance(fun, Problem):
        region = domain.read_box(fun.region, "region", n, source)

    if resumed is not None:
        start = domain.read_start(resumed.x)
        if n is not None and n != start.size:
            raise ValueError(
                f"resume holds a result with {start.size} variables, but this problem has {n}"
            )
        n = start.size
        if bounds is not None:
            domain.check_within(start, bounds, "resume.x")
    if n is None or (start is None and not is_global):
        needed = "x0, bounds or region" if is_global else "x0"
        raise TypeError(f"give {needed}, so that the solver knows where to start")
    return n, start, bounds, region


def _seed(solve: Solve, rng: Any) -> None:
    if rng is None:
        rng = int.from_bytes(os.urandom(8))
    if type(rng) is int and 0 <= rng < 2**64:
        solve.seed(rng)  # as below, without the cost of a Generator
        return
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, an integer from 0 up or a numpy Generator, not {rng!r}"
        ) from None
    solve.set_random_state(generator.integers(2**64, size=4, dtype=np.uint64).tolist())


def _restore(solve: Solve, resumed: Result, bounds: domain.Box | None) -> None:
    minima = resumed._minima_table
    if bounds is not None:
        points = minima[:, :-2]
        minima = minima[((bounds[0] <= points) & (points <= bounds[1])).all(axis=1)]
    solve.set_random_state(resumed._random_state)
    solve.restore(
        resumed.fun,
        (resumed.nfev, resumed.njev, resumed.nit),
        minima,
        resumed.history.tolist(),
        resumed.maxcv if resumed.feasible else 0.0,
    )


def _asks_to_stop(callback: Callable[[Progress], Any], solve: Solve) -> bool:
    try:
        answer = callback(Progress(*solve.best(), solve.excess()))
    except StopIteration:
        return True
    # Only True itself: `lambda state: file.write(...)` returns a count, and means no stop.
    return answer is True or answer is np.True_


def _execute_watched(
    solve: Solve,
    request: Request,
    n: int,
    max_evals: int,
    resumed: Result | None,
    snapshot: Callable[[Solve], Result],
) -> BaseException | None:
    from hybridcg._solving.watchers import Checkpoint, ProgressBar

    watchers: list[Checkpoint | ProgressBar] = []
    if request.checkpoint is not None:
        watchers.append(Checkpoint(request.checkpoint, n, resumed, snapshot))
    if read_flag(request.progress, "progress"):
        watchers.append(ProgressBar(max_evals or None, solve.counts()[1]))
    solve.on_tick([watcher.update for watcher in watchers])
    error = solve.execute()
    try:
        with ExitStack() as stack:
            for watcher in watchers:
                stack.callback(watcher.close, solve)
    except BaseException as closing_error:  # a full disk must not cost the result
        return error or closing_error
    return error


def _result_of(solve: Solve, method: str, messages: dict[Status, str]) -> Result:
    x, fun, nfev, njev, nit = solve.best()
    code, success, minima, history, random_state, extras = solve.details()
    status = _STATUSES[code]
    return Result(
        x, fun, nfev, njev, nit, status, success, messages[status], method, history, minima,
        random_state, extras,
    )  # fmt: skip


def _attach(error: BaseException, result: Result) -> None:
    # An outer solve replaces an inner solve's result, but nothing else is overwritten.
    is_free = isinstance(getattr(error, "result", result), Result)
    vars(error)["result" if is_free else "hybridcg_result"] = result
    if isinstance(error, KeyboardInterrupt):
        error.add_note(
            f"hybridcg: the best value after {result.nfev} evaluations was {result.fun}; "
            "the whole result is this exception's .result"
        )
