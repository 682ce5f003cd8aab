"""Evaluates many points at once: in one vectorized call, or on workers."""

import multiprocessing
import numbers
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from hybridcg._options import read_flag
from hybridcg._result import Vector
from hybridcg._returns import as_pair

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
            self._pickled = _pickle(self._parts)
        return _unpickle_call, (self._pickled,)


def _pickle(value: Any) -> bytes:
    try:
        import cloudpickle
    except ImportError:
        try:
            return pickle.dumps(value)
        except (pickle.PicklingError, AttributeError) as error:
            raise TypeError(
                "sending a lambda or closure to these workers needs cloudpickle: "
                "pip install cloudpickle"
            ) from error
    return bytes(cloudpickle.dumps(value))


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
        with _own_pool(call, int(workers)) as pool:
            yield _adapt(partial(_submit_all, pool, _call_in_worker), has_pairs)
    elif hasattr(workers, "get_executor"):  # a Dask client, which would merge equal calls
        yield _adapt(partial(_submit_all, workers.get_executor(pure=False), call), has_pairs)
    elif hasattr(workers, "submit"):
        yield _adapt(partial(_submit_all, workers, call), has_pairs)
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
            yield as_pair(answer)[0] if has_pairs and answer is not np.nan else answer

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


def _submit_all(executor: Any, call: Callable[[Vector], Any], points: Vector) -> Iterator[Any]:
    futures: list[Future[Any]] = []
    try:
        futures.extend(executor.submit(call, point) for point in points)
        for index, future in enumerate(futures):
            if (error := future.exception()) is not None:
                yield np.nan
                yield from _salvage(futures[index + 1 :])
                raise error
            yield future.result()
    finally:
        for future in reversed(futures):
            future.cancel()


def _salvage(futures: list[Future[Any]]) -> list[Any]:
    """The answers of calls that had begun when an earlier one failed: one may be the best."""
    for future in reversed(futures):
        future.cancel()
    answers = [
        np.nan if future.cancelled() or future.exception() else future.result()
        for future in futures
    ]
    while answers and answers[-1] is np.nan:
        answers.pop()
    return answers


@contextmanager
def _own_pool(call: _Call, count: int) -> Iterator[ProcessPoolExecutor]:
    if count < 1 and count != -1:
        raise ValueError(f"workers must be at least 1, or -1 for every core, not {count}")
    # A forked worker inherits closures, and needs no `__main__` guard in the user's script.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(None if count == -1 else count, context, _start_worker, (call,))
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown(cancel_futures=True)


_worker_call: _Call  # set only in a worker, which serves a single solve


def _start_worker(call: _Call) -> None:
    global _worker_call
    _worker_call = call
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # on Ctrl-C only the parent has anything to say
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _call_in_worker(x: Vector) -> Any:
    return _worker_call(x)
