"""Spreads runs over threads, processes or the user's executor."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import groupby
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import Any

from hybridcg._inputs.options import read_count
from hybridcg._workers import interrupts
from hybridcg._workers.executors import as_executor, run_on_executor
from hybridcg._workers.processes import ProcessPool, core_count
from hybridcg._workers.shares import Runner
from hybridcg.study._problems import is_compiled
from hybridcg.study._runs_file import Run
from hybridcg.study._trial import Trial, perform

Keep = Callable[[Run], None]

# A compiled run can be quicker than sending it to a process, so several go together.
_COMPILED_RUNS_PER_SHARE = 8


def read_workers(workers: Any) -> Any:
    """Return None, a count, or something with the `submit` of an executor."""
    if workers is None:
        return None
    if (executor := as_executor(workers)) is not None:
        return executor
    if isinstance(workers, bool) or not hasattr(workers, "__index__"):
        raise TypeError(f"workers must be a count, an executor or a Dask client, not {workers!r}")
    return core_count() if workers == -1 else read_count(workers, "workers")


def spread(trials: list[Trial], workers: Any, keep: Keep) -> None:
    """Perform the trials in any order, calling `keep` in this thread as each one ends."""
    if hasattr(workers, "submit"):
        _keep_all(partial(run_on_executor, workers, perform), _shares(trials), keep)
        return
    _on_threads([trial for trial in trials if is_compiled(trial.problem)], workers, keep)
    # Threads would not speed up a Python function, and it may not be safe to share.
    in_python = [trial for trial in trials if not is_compiled(trial.problem)]
    if in_python and workers not in (None, 1):
        _on_processes(in_python, workers, keep)
    else:
        for trial in in_python:
            keep(perform(trial))


def _on_processes(trials: list[Trial], count: int, keep: Keep) -> None:
    with closing(ProcessPool(count, partial(_perform_at, trials))) as pool:
        _keep_all(pool.run, ([index] for index in range(len(trials))), keep)


def _perform_at(trials: list[Trial], index: int) -> Run:
    return perform(trials[index])


def _on_threads(trials: list[Trial], count: int | None, keep: Keep) -> None:
    waiting: SimpleQueue[Trial] = SimpleQueue()
    outcomes: SimpleQueue[Run | BaseException] = SimpleQueue()
    stop = Event()

    def work() -> None:
        try:
            while not stop.is_set():
                outcomes.put(perform(waiting.get_nowait()))
        except Empty:
            pass
        except BaseException as error:
            outcomes.put(error)

    for trial in trials:
        waiting.put(trial)
    try:
        # Daemons and not a thread pool, whose exit waits for the runs under way after Ctrl-C.
        for _ in range(min(count or core_count(), len(trials))):
            with interrupts.held_back():
                Thread(target=work, daemon=True).start()
        for _ in trials:
            outcome = interrupts.next_from(outcomes)
            if isinstance(outcome, BaseException):
                raise outcome
            keep(outcome)
    finally:
        stop.set()


def _keep_all(run: Runner, shares: Iterable[Any], keep: Keep) -> None:
    with closing(run(shares)) as ended:
        for _, outcome in ended:
            for answer in outcome.answers:
                keep(answer)
            outcome.raise_any_error()


def _shares(trials: list[Trial]) -> Iterator[list[Trial]]:
    for problem, grouped in groupby(trials, lambda trial: trial.problem):
        group = list(grouped)
        size = _COMPILED_RUNS_PER_SHARE if is_compiled(problem) else 1
        for first in range(0, len(group), size):
            yield group[first : first + size]
