"""Evaluates many points at once: in one vectorized call, or on workers."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

import numpy as np

from hybridcg._inputs.options import read_flag
from hybridcg._inputs.returns import FAILED, SKIPPED, as_pair, detached
from hybridcg._results.result import Vector
from hybridcg._workers.calls import Call
from hybridcg._workers.processes import is_count, read_worker_count
from hybridcg._workers.runners import is_serial, open_runner
from hybridcg._workers.shares import Outcome, Runner

# Takes one point per row, and puts what the objective returned for each into the list, even if it
# then raises.
Batch = Callable[[Vector, list[Any]], None]


def open_batches(
    stack: ExitStack,
    fun: Any,
    args: tuple[Any, ...],
    others: list[list[Any]] | None,
    has_pairs: bool,
    vectorized: Any,
    workers: Any,
    is_noisy: bool,
) -> tuple[Callable[..., Any], Batch | None]:
    """Give a stand-in for `fun` that takes one point, and a function for many.

    Unless `others` is None, an answer is a list: that of `fun`, then those of these functions with
    their arguments.
    """
    alone = fun
    if others is not None:
        fun, args = _call_all, (fun, others, *args)
    call = Call(fun, *args)
    if read_flag(vectorized, "vectorized"):
        if not is_serial(workers):
            raise ValueError("give vectorized=True or workers, not both")
        if others is not None:
            many = partial(_call_all_vectorized, call, has_pairs)
            return partial(_evaluate_one, many), many
        return (lambda x, *_: call(x[:, np.newaxis])), partial(_call_vectorized, call, has_pairs)
    if is_serial(workers):
        return alone, None
    # Each share costs a process a round trip; two for each still even out the load.
    most_shares = 2 * read_worker_count(workers) if is_count(workers) else None
    run = open_runner(stack, workers, fun, args, is_noisy)
    batch = partial(_evaluate_in_shares, run, most_shares)
    return partial(_evaluate_one, batch), batch


def _call_all(x: Vector, fun: Any, others: list[Any], *args: Any) -> list[Any]:
    return [detached(each(x.copy(), *its_args)) for each, its_args in [(fun, args), *others]]


def _call_all_vectorized(call: Call, has_pairs: bool, points: Vector, answers: list[Any]) -> None:
    count = len(points)
    answers[:] = [FAILED] * count
    first, *rest = call(points.T)
    first, slopes = as_pair(first) if has_pairs else (first, None)
    columns = [np.atleast_1d(each) for each in (first, *rest)]
    for each in columns:
        if count > 1 and (each.ndim > 2 or each.shape[-1] != count):
            raise ValueError(
                f"with vectorized=True each function gets one point per column, here shape "
                f"{points.T.shape}, and must return a column for each, not shape {each.shape}"
            )
    for k in range(count):
        first, *rest = (each.reshape(-1, count)[:, k] for each in columns)
        # Derivatives are asked for at single points only.
        answers[k] = [(first, np.asarray(slopes).squeeze()) if has_pairs else first, *rest]


def _evaluate_one(batch: Batch, x: Vector, *_: Any) -> Any:
    answers = [SKIPPED]
    batch(np.array([x]), answers)
    return answers[0]


def _call_vectorized(call: Call, has_pairs: bool, points: Vector, answers: list[Any]) -> None:
    answers[:] = [FAILED] * len(points)  # they count, even if the call raises
    answer = call(points.T)
    values = np.asanyarray(as_pair(answer)[0] if has_pairs else answer)
    if values.size != len(points):
        raise ValueError(
            f"with vectorized=True the objective gets one point per column, here shape "
            f"{points.T.shape}, and must return {len(points)} values, not shape {values.shape}"
        )
    answers[:] = ((value, None) for value in values.ravel()) if has_pairs else values.ravel()


def _evaluate_in_shares(
    run: Runner, most_shares: int | None, points: Vector, answers: list[Any]
) -> None:
    shares = np.array_split(points, min(len(points), most_shares or len(points)))
    starts = np.cumsum([0, *map(len, shares)])
    failure: Outcome | None = None
    with closing(run(shares)) as ended:
        for index, outcome in ended:
            given = outcome.answers
            # A call that raised counts. A broken pool fails every share, but one call broke it.
            if outcome.error is not None and (failure is None or outcome.trace):
                given, failure = [*given, FAILED], failure or outcome
            answers[starts[index] : starts[index] + len(given)] = given
    if failure is not None:
        failure.raise_any_error()
