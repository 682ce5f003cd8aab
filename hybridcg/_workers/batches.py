"""Evaluates many points at once: in one vectorized call, or on workers."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any

import numpy as np

from hybridcg._inputs.options import read_flag
from hybridcg._inputs.returns import FAILED, as_pair, detached
from hybridcg._results.evaluations import Vector
from hybridcg._workers.calls import Call
from hybridcg._workers.processes import is_count, read_worker_count
from hybridcg._workers.runners import is_serial, open_runner
from hybridcg._workers.shares import Outcome, Runner

# Takes the answers from this row on, as soon as they have come.
Arrivals = Callable[[int, Iterable[Any]], None]
# Takes one point per row, and passes on what the objective returned, even if it then raises.
Batch = Callable[[Vector, Arrivals], None]


def open_batches(
    stack: ExitStack,
    fun: Any,
    args: tuple[Any, ...],
    others: list[list[Any]] | None,
    has_pairs: bool,
    vectorized: Any,
    workers: Any,
    is_noisy: bool,
    has_checkpoint: bool,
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
    # Each share costs a process a round trip; two for each still even out the load. But an
    # answer that waits for the rest of its share is not safe from a kill.
    most_shares = None
    if is_count(workers) and not has_checkpoint:
        most_shares = 2 * read_worker_count(workers)
    run = open_runner(stack, workers, fun, args, is_noisy)
    batch = partial(_evaluate_in_shares, run, most_shares)
    return partial(_evaluate_one, batch), batch


def _call_all(x: Vector, fun: Any, others: list[Any], *args: Any) -> list[Any]:
    return [detached(each(x.copy(), *its_args)) for each, its_args in [(fun, args), *others]]


@contextmanager
def _counted_even_if_failed(count: int, arrivals: Arrivals) -> Iterator[None]:
    try:
        yield
    except BaseException:
        arrivals(0, [FAILED] * count)
        raise


def _call_all_vectorized(call: Call, has_pairs: bool, points: Vector, arrivals: Arrivals) -> None:
    count, answers = len(points), []
    with _counted_even_if_failed(count, arrivals):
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
            answers.append([(first, np.asarray(slopes).squeeze()) if has_pairs else first, *rest])
    arrivals(0, answers)


def _evaluate_one(batch: Batch, x: Vector, *_: Any) -> Any:
    answers: list[Any] = []
    batch(np.array([x]), lambda _, given: answers.extend(given))
    return answers[0]


def _call_vectorized(call: Call, has_pairs: bool, points: Vector, arrivals: Arrivals) -> None:
    with _counted_even_if_failed(len(points), arrivals):
        answer = call(points.T)
        values = np.asanyarray(as_pair(answer)[0] if has_pairs else answer)
        if values.size != len(points):
            raise ValueError(
                f"with vectorized=True the objective gets one point per column, here shape "
                f"{points.T.shape}, and must return {len(points)} values, not shape {values.shape}"
            )
    arrivals(0, ((value, None) for value in values.ravel()) if has_pairs else values.ravel())


def _evaluate_in_shares(
    run: Runner, most_shares: int | None, points: Vector, arrivals: Arrivals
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
            arrivals(starts[index], given)
    if failure is not None:
        failure.raise_any_error()
