"""Evaluates many points at once: in one vectorized call, or on workers."""

import numbers
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np

from hybridcg._inputs.options import read_flag
from hybridcg._inputs.returns import SKIPPED, as_pair
from hybridcg._results.result import Vector
from hybridcg._workers.executors import as_executor, run_on_executor
from hybridcg._workers.processes import ProcessPool, core_count
from hybridcg._workers.shares import Outcome, Runner, pickle_with_closures

# Takes one point per row, and yields what the objective returned for each, in order.
Batch = Callable[[Vector], Iterable[Any]]


class _Call:
    """The objective with its arguments, in a form that reaches other processes."""

    def __init__(self, fun: Any, args: tuple[Any, ...]) -> None:
        self._parts = (fun, args)
        self._pickled: bytes | None = None

    def __call__(self, x: Vector) -> Any:
        fun, args = self._parts
        return fun(x, *args)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._pickled is None:
            self._pickled = pickle_with_closures(self._parts)
        return _unpickle_call, (self._pickled,)


def _unpickle_call(pickled: bytes) -> _Call:
    return _Call(*pickle.loads(pickled))


@contextmanager
def open_batches(
    fun: Any, args: tuple[Any, ...], has_pairs: bool, vectorized: Any, workers: Any
) -> Iterator[tuple[Callable[..., Any], Batch | None]]:
    """Give a stand-in for `fun` that takes one point, and a function for many."""
    call = _Call(fun, args)
    is_count = isinstance(workers, numbers.Integral) and not isinstance(workers, bool)
    is_serial = workers is None or (is_count and workers == 1)
    if read_flag(vectorized, "vectorized"):
        if not is_serial:
            raise ValueError("give vectorized=True or workers, not both")
        yield (lambda x, *_: call(x[:, np.newaxis])), partial(_call_vectorized, call, has_pairs)
    elif is_serial:
        yield fun, None
    elif is_count:
        count = core_count() if workers == -1 else int(workers)
        if count < 1:
            raise ValueError(f"workers must be at least 1, or -1 for every core, not {count}")
        with closing(ProcessPool(count, call)) as pool:
            # Each share costs a round trip; two for each worker still even out the load.
            yield _adapt(partial(_evaluate_in_shares, pool.run, 2 * count), has_pairs)
    elif (executor := as_executor(workers)) is not None:
        run = partial(run_on_executor, executor, call)
        yield _adapt(partial(_evaluate_in_shares, run, None), has_pairs)
    elif callable(mapper := getattr(workers, "map", workers)):
        yield _adapt(lambda points: mapper(call, list(points)), has_pairs)
    else:
        raise TypeError(
            f"workers must be a count, a map-like callable or an executor, not {workers!r:.80}"
        )


def _adapt(send: Batch, has_pairs: bool) -> tuple[Callable[..., Any], Batch]:
    def one(x: Vector, *_: Any) -> Any:
        (answer,) = send(np.array([x]))
        return answer

    def many(points: Vector) -> Iterator[Any]:
        for answer in send(points):
            is_pair = has_pairs and answer is not np.nan and answer is not SKIPPED
            yield as_pair(answer)[0] if is_pair else answer

    return one, many


def _call_vectorized(call: _Call, has_pairs: bool, points: Vector) -> Iterator[Any]:
    try:
        answer = call(points.T)
    except BaseException:
        yield from [np.nan] * len(points)  # they were tried, so they count
        raise
    values = np.asanyarray(as_pair(answer)[0] if has_pairs else answer)
    if values.size != len(points):
        raise ValueError(
            f"with vectorized=True the objective gets one point per column, here shape "
            f"{points.T.shape}, and must return {len(points)} values, not shape {values.shape}"
        )
    yield from values.ravel()


def _evaluate_in_shares(run: Runner, most_shares: int | None, points: Vector) -> Iterator[Any]:
    shares = np.array_split(points, min(len(points), most_shares or len(points)))
    outcomes: dict[int, Outcome] = {}
    interruption = failure = None
    try:
        with closing(run(shares)) as ended:
            outcomes.update(ended)
    except BaseException as error:  # what has come in may hold the best point
        interruption = error
    for index, share in enumerate(shares):
        outcome = outcomes.get(index, Outcome([]))
        answers = outcome.answers
        # A call that raised counts. A broken pool fails every share, but only one call broke it.
        if outcome.error is not None and (failure is None or outcome.trace):
            answers = [*answers, np.nan]
            failure = failure or outcome
        yield from answers
        yield from [SKIPPED] * (len(share) - len(answers))
    if interruption is not None:
        raise interruption
    if failure is not None:
        failure.raise_any_error()
