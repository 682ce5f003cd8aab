"""Takes a request through the core to a result."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress

from hybridcg._core.base.native import NativeFunction
from hybridcg._core.python.bridge import Solve
from hybridcg._core.python.plan import UnfitJournalError
from hybridcg._core.python.request import Request
from hybridcg._inputs.compiled import catching_swallowed_errors
from hybridcg._results.journal import journal_of
from hybridcg._results.result import Result, read_resume
from hybridcg._results.status import Status

Execute = Callable[[], BaseException | None]

# A run that ended so would end there again. One that is INFEASIBLE may only have met a limit.
_FINAL = (Status.CONVERGED, Status.NO_IMPROVEMENT, Status.STUCK)

_SAME_DRAWS = (
    "with noisy=True, every draw at x gave the same value, so fun_stderr is 0. If the function is "
    "noisy, its workers repeat their draws: it has a fixed seed or key, or a random state that is "
    "copied to each call, or the executor keeps answers. Seed it anew within each call"
)


def run(request: Request) -> Result:
    if request.resume is None:
        return _carry_out(Solve(request, None, None), request)
    resumed = read_resume(request.resume)
    if resumed.status not in _FINAL and (journal := journal_of(resumed)) is not None:
        with suppress(UnfitJournalError):
            resumed = _carry_out(solve := Solve(request, resumed, journal), request)
            if solve.went_beyond_journal:
                return resumed
    solve = Solve(request, resumed, None)
    return solve.spent_result() or _carry_out(solve, request)


def _carry_out(solve: Solve, request: Request) -> Result:
    fun, stack, result = solve.fun, None, None
    execute: Execute = solve.execute
    try:
        if isinstance(fun, NativeFunction) and fun.is_foreign:
            stack = ExitStack()
            stack.enter_context(catching_swallowed_errors())
        if request.vectorized is False and request.workers is None:
            solve.open(fun, None)
        else:
            stack = stack or ExitStack()
            execute = _open_in_parallel(solve, request, stack)
        if request.progress is False and request.checkpoint is None:
            error = execute()
        else:
            from hybridcg._solving.watchers import execute_watched

            error = execute_watched(execute, solve)
        result = solve.result()
        if stack is not None:
            stack.close()  # Ctrl-C may come while the workers leave
        if error is not None:
            raise error
        if request.workers is not None and result.fun_stderr == 0:
            warnings.warn(_SAME_DRAWS, RuntimeWarning, stacklevel=4)
        return result
    except BaseException as raised:
        if result is not None:
            _attach_result(raised, result)
        raise
    finally:
        error = None  # or it and this frame would keep each other alive
        solve.close()
        if stack is not None:
            stack.close()


def _open_in_parallel(solve: Solve, request: Request, stack: ExitStack) -> Execute:
    from hybridcg._workers.batches import open_batches
    from hybridcg._workers.runners import is_serial
    from hybridcg._workers.stream import Stream

    fun, jac, vectorized, workers = solve.fun, solve.jac, request.vectorized, request.workers
    if isinstance(fun, NativeFunction) and vectorized:
        raise ValueError("a built-in or compiled objective takes one point; drop vectorized")
    if isinstance(fun, NativeFunction) and jac is True and not is_serial(workers):
        raise ValueError("workers cannot share out a compiled gradient; drop workers or jac")
    if solve.is_streamed:
        return Stream(solve, stack, workers).execute
    others = [[each.fun, [*each.args]] for each in solve.nonlinear] if solve.has_outputs else None
    solve.open(
        *open_batches(
            stack,
            fun,
            solve.args,
            others,
            jac is True,
            vectorized,
            workers,
            bool(request.noisy),
            request.checkpoint is not None,
        )
    )
    return solve.execute


def _attach_result(error: BaseException, result: Result) -> None:
    # An outer solve replaces an inner solve's result, but nothing else is overwritten.
    is_free = isinstance(getattr(error, "result", result), Result)
    vars(error)["result" if is_free else "hybridcg_result"] = result
    if isinstance(error, KeyboardInterrupt):
        error.add_note(
            f"hybridcg: the best value after {result.nfev} evaluations was {result.fun}; "
            "the whole result is this exception's .result"
        )
