"""Runs shares on the user's executor, and leaves it fit for use whatever happens."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from functools import partial
from queue import SimpleQueue
from typing import Any

from hybridcg._workers import interrupts
from hybridcg._workers.shares import Outcome, call_on_each


def as_executor(workers: Any) -> Any:
    """Return something with the `submit` of an executor, or None."""
    if hasattr(workers, "get_executor"):  # a Dask client, which would merge equal calls
        return workers.get_executor(pure=False)
    return workers if hasattr(workers, "submit") else None


def run_on_executor(
    executor: Any, function: Callable[[Any], Any], shares: Iterable[Any]
) -> Generator[tuple[int, Outcome], None, None]:
    """A `Runner`, given its first two arguments."""
    ended: SimpleQueue[tuple[int, Outcome]] = SimpleQueue()
    wanted: dict[int, Future[Outcome]] = {}
    try:
        for index, share in enumerate(shares):
            with interrupts.held_back():
                wanted[index] = executor.submit(call_on_each, function, share)
                wanted[index].add_done_callback(partial(_report, ended, index))
        for _ in range(len(wanted)):
            index, outcome = interrupts.next_from(ended)
            if wanted.pop(index, None) is None and isinstance(outcome.error, CancelledError):
                continue  # by us
            if outcome.error is not None:
                # A broken pool fails the rest itself, and on Python 3.11 trips over cancelled ones.
                if isinstance(outcome.error, BrokenExecutor) and not outcome.trace:
                    wanted.clear()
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
