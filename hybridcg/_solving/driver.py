"""Takes a call of `minimize` or `minimize_local` through the core to a result."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from math import inf
from typing import Any

import numpy as np

from hybridcg._core.base.native import NativeFunction
from hybridcg._core.python.bridge import Solve
from hybridcg._inputs.compiled import catching_swallowed_errors
from hybridcg._inputs.options import read_flag
from hybridcg._results.journal import journal_of
from hybridcg._results.result import Progress, Result
from hybridcg._results.status import Status
from hybridcg._solving.plan import Plan, UnfitJournalError, read_resume
from hybridcg._solving.request import Request

Execute = Callable[[], BaseException | None]

# A run that ended so would end there again.
_FINAL = (Status.CONVERGED, Status.NO_IMPROVEMENT, Status.STUCK, Status.INFEASIBLE)


def run(request: Request) -> Result:
    if request.callback is not None and not callable(request.callback):
        raise TypeError(f"callback must be callable, not {request.callback!r}")
    if request.resume is None:
        return _carry_out(Plan(request, None, None), request)[0]

    resumed = read_resume(request.resume)
    if resumed.status not in _FINAL and (journal := journal_of(resumed)) is not None:
        with suppress(UnfitJournalError):
            result, has_gone_on = _carry_out(Plan(request, resumed, journal), request)
            if has_gone_on:
                return result
    plan = Plan(request, resumed, None)
    if plan.has_outputs and 0 < plan.max_evals <= resumed.nfev:  # it would begin with an evaluation
        return plan.resumed_with(Status.MAX_EVALS, request.is_global and plan.target == -inf)
    return _carry_out(plan, request)[0]


def _carry_out(plan: Plan, request: Request) -> tuple[Result, bool]:
    """Also returns whether the run replayed all of its journal and went on."""
    solve, stack, result = plan.solve, None, None
    execute: Execute = solve.execute
    try:
        if isinstance(plan.fun, NativeFunction) and plan.fun.is_foreign:
            stack = ExitStack()
            stack.enter_context(catching_swallowed_errors())
        if request.vectorized is False and request.workers is None:
            solve.open(plan.fun, plan.jac, plan.args, None)
        else:
            stack = stack or ExitStack()
            execute = _open_in_parallel(plan, request, stack)
        plan.set_out(request.rng, request.checkpoint is not None)
        if request.callback is not None:
            solve.on_iteration(partial(_asks_to_stop, request.callback))
        if request.progress is False and request.checkpoint is None:
            error = execute()
        else:
            error = _execute_watched(execute, plan, request)
        result = plan.result(solve)
        if stack is not None:
            stack.close()  # Ctrl-C may come while the workers leave
        if error is not None:
            raise error
        return result, plan.journal is not None and solve.went_beyond_journal()
    except BaseException as raised:
        if result is not None:
            attach_result(raised, result)
        raise
    finally:
        error = None  # or it and this frame would keep each other alive
        solve.close()
        if stack is not None:
            stack.close()


def _open_in_parallel(plan: Plan, request: Request, stack: ExitStack) -> Execute:
    from hybridcg._solving.streaming import Stream
    from hybridcg._workers.batches import open_batches
    from hybridcg._workers.runners import is_serial

    fun, jac, vectorized, workers = plan.fun, plan.jac, request.vectorized, request.workers
    if isinstance(fun, NativeFunction) and vectorized:
        raise ValueError("a built-in or compiled objective takes one point; drop vectorized")
    if isinstance(fun, NativeFunction) and jac is True and not is_serial(workers):
        raise ValueError("workers cannot share out a compiled gradient; drop workers or jac")
    if plan.concurrency > 1 and not (read_flag(vectorized, "vectorized") or is_serial(workers)):
        return Stream(plan, stack, workers).execute
    others = None
    if plan.has_outputs:
        others = [(each.fun, each.args) for each in plan.nonlinear]
    one, many = open_batches(stack, fun, plan.args, others, jac is True, vectorized, workers)
    plan.solve.open(one, jac, plan.args, many)
    return plan.solve.execute


def _asks_to_stop(callback: Callable[[Progress], Any], solve: Solve) -> bool:
    try:
        answer = callback(Progress(*solve.best(), solve.excess()))
    except StopIteration:
        return True
    # Only True itself: `lambda state: file.write(...)` returns a count, and means no stop.
    return answer is True or answer is np.True_


def _execute_watched(execute: Execute, plan: Plan, request: Request) -> BaseException | None:
    from hybridcg._solving.watchers import Checkpoint, CheckpointFile, ProgressBar

    solve, resumed = plan.solve, plan.resumed
    watchers: list[Checkpoint | ProgressBar] = []
    if request.checkpoint is not None:
        file = CheckpointFile(request.checkpoint, plan.n, resumed)
        watchers.append(Checkpoint(file, plan.result))
    if read_flag(request.progress, "progress"):
        watchers.append(ProgressBar(plan.max_evals or None, resumed.nfev if resumed else 0))
    solve.on_tick([watcher.update for watcher in watchers])
    error = execute()
    solve.on_tick([])  # they refer to the solve
    try:
        with ExitStack() as stack:
            for watcher in watchers:
                stack.callback(watcher.close, solve)
    except BaseException as closing_error:  # a full disk must not cost the result
        return error or closing_error
    return error


def attach_result(error: BaseException, result: Result) -> None:
    # An outer solve replaces an inner solve's result, but nothing else is overwritten.
    is_free = isinstance(getattr(error, "result", result), Result)
    vars(error)["result" if is_free else "hybridcg_result"] = result
    if isinstance(error, KeyboardInterrupt):
        error.add_note(
            f"hybridcg: the best value after {result.nfev} evaluations was {result.fun}; "
            "the whole result is this exception's .result"
        )
