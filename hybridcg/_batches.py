"""Evaluates many points at once: in one vectorized call, or on workers."""

import numbers
import pickle
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hybridcg._options import read_flag
from hybridcg._processes import call_in_worker, core_count, pickle_with_closures, process_pool
from hybridcg._result import Vector
from hybridcg._returns import SKIPPED, as_pair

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
        with process_pool(count, call) as pool:
            # A task costs about a millisecond; two for each worker still even out the load.
            yield _adapt(partial(_submit_all, pool, call_in_worker, 2 * count), has_pairs)
    elif hasattr(workers, "get_executor"):  # a Dask client, which would merge equal calls
        yield _adapt(partial(_submit_all, workers.get_executor(pure=False), call, None), has_pairs)
    elif hasattr(workers, "submit"):
        yield _adapt(partial(_submit_all, workers, call, None), has_pairs)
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


class _Outcome(NamedTuple):
    """Of a share of the points. A call that raised counts, with the value NaN."""

    answers: list[Any]
    error: BaseException | None = None
    trace: str = ""


class _WorkerTraceback(Exception):
    """Carries the text of a traceback, which does not survive pickling."""


def _evaluate_share(call: Callable[[Vector], Any], points: Vector) -> _Outcome:
    answers = []
    try:
        for point in points:
            answers.append(call(point))
    except BaseException as error:
        return _Outcome([*answers, np.nan], error, traceback.format_exc())
    return _Outcome(answers)


def _outcome_of(future: Future[_Outcome]) -> _Outcome:
    if future.cancelled():
        return _Outcome([])
    if (error := future.exception()) is not None:  # the worker died, or could not be reached
        return _Outcome([np.nan], error)
    return future.result()


def _submit_all(
    executor: Any, call: Callable[[Vector], Any], most_shares: int | None, points: Vector
) -> Iterator[Any]:
    shares = np.array_split(points, min(len(points), most_shares or len(points)))
    futures: list[Future[_Outcome]] = []
    failure = None
    try:
        futures.extend(executor.submit(_evaluate_share, call, share) for share in shares)
        for share, future in zip(shares, futures, strict=True):
            outcome = _outcome_of(future)
            if failure is None and outcome.error is not None:
                failure = outcome
                # Calls that have begun are waited for, since one may find the best point.
                for later in reversed(futures):
                    later.cancel()
            elif failure is not None and outcome.error is not None and not outcome.trace:
                outcome = _Outcome([])  # the same broken pool again
            yield from outcome.answers
            yield from [SKIPPED] * (len(share) - len(outcome.answers))
    finally:
        for future in reversed(futures):
            future.cancel()
    if failure is not None and failure.error is not None:
        if failure.trace and failure.error.__traceback__ is None:
            raise failure.error from _WorkerTraceback(f"\n{failure.trace}")
        raise failure.error
