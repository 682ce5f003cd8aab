"""Runs shares on the user's executor, and leaves it fit for use whatever happens."""

import os
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from functools import partial
from multiprocessing.pool import Pool
from queue import SimpleQueue
from typing import Any

from hybridcg._workers import interrupts
from hybridcg._workers.calls import Call
from hybridcg._workers.shares import Outcome, Runner, call_on_each


class _PoolExecutor:
    """`Pool.map` would throw away the neighbours of a call that fails."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()  # a pool cannot take a call back
        self._pool.apply_async(function, args, {}, future.set_result, future.set_exception)
        return future


def owner_of(workers: Any) -> Any:
    """The object behind a bound `map`."""
    is_map = getattr(workers, "__name__", None) in ("map", "imap")
    return getattr(workers, "__self__", workers) if is_map else workers


def is_dask(workers: Any) -> bool:
    return hasattr(owner_of(workers), "get_executor")


def as_executor(workers: Any) -> Any:
    """Return something with the `submit` of an executor, or None."""
    workers = owner_of(workers)
    if is_dask(workers):
        return workers.get_executor(pure=False)  # or it would hash each call
    if isinstance(workers, Pool):
        return _PoolExecutor(workers)
    return workers if hasattr(workers, "submit") else None


def run_on_dask(workers: Any, kind: type[Call], fun: Any, args: tuple[Any, ...]) -> Runner:
    client = owner_of(workers)
    # As a task, not scattered: it travels once, and Dask can make it again if its worker dies.
    call = client.submit(kind.from_copies, fun, *args, pure=False)
    window = 2 * dask_threads(client) + 16  # keeps the cluster busy, and makes an adaptive one grow
    return partial(run_on_executor, as_executor(client), call, window=window)


def dask_threads(workers: Any) -> int:
    return int(sum(owner_of(workers).nthreads().values()))


def run_on_executor(
    executor: Any, function: Any, shares: Iterable[Any], window: int | None = None
) -> Generator[tuple[int, Outcome], None, None]:
    """A `Runner`, given its first two arguments.

    Dask's cancel also drops a call that is under way. There, only a `window` of shares is out at a
    time, and those are waited for after a failure.
    """
    ended: SimpleQueue[tuple[int, Outcome]] = SimpleQueue()
    wanted: dict[int, Future[Outcome]] = {}
    waiting, unanswered = enumerate(shares), 0
    try:
        while True:
            while unanswered != window and (task := next(waiting, None)):
                with interrupts.held_back():
                    wanted[task[0]] = executor.submit(
                        call_on_each, function, task[1], os.urandom(8)
                    )
                    wanted[task[0]].add_done_callback(partial(_report, ended, task[0]))
                unanswered += 1
            if not unanswered:
                return
            index, outcome = interrupts.next_from(ended)
            unanswered -= 1
            if wanted.pop(index, None) is None and isinstance(outcome.error, CancelledError):
                continue  # by us
            if outcome.error is not None:
                waiting = enumerate(())
                # A broken pool fails the rest itself, and on Python 3.11 trips over cancelled ones.
                if isinstance(outcome.error, BrokenExecutor) and not outcome.trace:
                    wanted.clear()
                if window is None:
                    _cancel(wanted)
            yield index, outcome
    finally:
        _cancel(wanted)


def _report(ended: SimpleQueue[tuple[int, Outcome]], index: int, future: Future[Outcome]) -> None:
    try:
        outcome = future.result()
    except BaseException as error:  # it was cancelled, or its worker died or could not be reached
        outcome = Outcome([], error)
    ended.put((index, outcome))


def _cancel(wanted: dict[int, Future[Outcome]]) -> None:
    while wanted:
        with interrupts.held_back():
            wanted.popitem()[1].cancel()  # the last first, ahead of the workers
