"""Worker processes that can be stopped at any moment.

`ProcessPoolExecutor` cannot stop a call, and can deadlock if its workers are killed. Here each
worker has a pipe of its own, and the parent has no thread and takes no lock.
"""

import multiprocessing
import numbers
import os
import pickle
import signal
import time
import traceback
from collections.abc import Callable, Generator, Iterable
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import wait
from threading import Thread
from typing import Any

from hybridcg._workers import interrupts
from hybridcg._workers.deadlock import standstill
from hybridcg._workers.shares import Outcome, call_on_each
from hybridcg._workers.starting import is_forked, start_worker

_LOOK_SECONDS = 0.5  # between looks for a deadlock


def is_count(workers: Any) -> bool:
    return isinstance(workers, numbers.Integral) and not isinstance(workers, bool)


def read_worker_count(workers: Any) -> int:
    count = core_count() if workers == -1 else int(workers)
    if count < 1:
        raise ValueError(f"workers must be at least 1, or -1 for every core, not {count}")
    return count


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class ProcessPool:
    """Up to `count` workers that call `function`, started when there is work for them."""

    def __init__(self, count: int, function: Callable[[Any], Any]) -> None:
        self._count = count
        self._function = function
        self._processes: dict[Any, Any] = {}  # by pipe
        self._idle: list[Any] = []
        self._may_fork = True
        self._standstills: dict[Any, list[str] | None] = {}  # by pipe, at the last look

    def run(self, shares: Iterable[Any]) -> Generator[tuple[int, Outcome], None, None]:
        """A `Runner`."""
        waiting = enumerate(shares)
        busy: dict[Any, tuple[int, Any]] = {}
        last_look = time.monotonic()
        while True:
            while len(busy) < self._count and (task := next(waiting, None)):
                busy[self._send(task[1])] = task
            if not busy:
                return
            for pipe in wait(busy, interrupts.LONGEST_WAIT):
                outcome = self._receive(pipe)
                if outcome.error is not None:
                    waiting = enumerate(())
                yield busy.pop(pipe)[0], outcome
            if time.monotonic() > last_look + _LOOK_SECONDS:
                last_look = time.monotonic()
                for pipe in list(filter(self._is_deadlocked, busy)):
                    task = busy.pop(pipe)
                    self._give_up_forks(pipe)
                    busy[self._send(task[1])] = task

    def _send(self, share: Any) -> Any:
        pipe = self._idle.pop() if self._idle else self._start_worker()
        with suppress(ConnectionError):  # a dead worker shows when its answer is read
            pipe.send(share)
        return pipe

    def _is_deadlocked(self, pipe: Any) -> bool:
        process, before = self._processes[pipe], self._standstills.get(pipe)
        self._standstills[pipe] = standstill(process.pid) if is_forked(process) else None
        return before is not None and before == self._standstills[pipe]

    @interrupts.held_back()
    def _give_up_forks(self, pipe: Any) -> None:
        self._may_fork = False
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()

    # Held back to the end of these calls, since Python drops a Ctrl-C that falls in the finalizer
    # of a pipe or process.
    @interrupts.held_back()
    def close(self) -> None:
        for pipe, process in self._processes.items():
            if pipe in self._idle:
                with suppress(OSError):
                    pipe.send(None)  # so that it flushes what the objective printed
            else:
                process.kill()
            pipe.close()
        self._idle.clear()
        while self._processes:
            self._processes.popitem()[1].join()

    @interrupts.held_back()
    def _start_worker(self) -> Any:
        pipe, far_end = multiprocessing.Pipe()
        with far_end:
            process = start_worker(_serve, self._function, far_end, self._may_fork)
        self._processes[pipe] = process
        return pipe

    def _receive(self, pipe: Any) -> Outcome:
        try:
            message = pipe.recv_bytes()
        except (EOFError, OSError):
            process = self._processes[pipe]
            process.join(1)
            hint = f"a worker process ended abruptly, with exit code {process.exitcode}"
            return Outcome([], BrokenProcessPool(hint))
        self._idle.append(pipe)
        outcome: Outcome = pickle.loads(message)
        return outcome


def _serve(function: Callable[[Any], Any], pipe: Any) -> None:
    # A terminal sends Ctrl-C here too, and each worker would print a traceback. SIG_IGN would
    # pass on to the programs that the objective runs, and they would outlive it.
    signal.signal(signal.SIGINT, lambda *_: None)
    multiprocessing.current_process().daemon = False  # or the objective could start no process
    Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while (share := pipe.recv()) is not None:
            pipe.send_bytes(_pickled(call_on_each(function, share)))


def _pickled(outcome: Outcome) -> bytes:
    if outcome.error is not None:
        try:
            pickle.loads(pickle.dumps(outcome.error))
        except Exception:
            text = traceback.format_exception_only(outcome.error)[0].strip()
            outcome = outcome._replace(error=RuntimeError(f"a worker raised {text}"))
    try:
        return pickle.dumps(outcome)
    except Exception as error:
        hint = f"what the objective returned cannot be sent from a worker: {error}"
        return pickle.dumps(Outcome([], TypeError(hint), traceback.format_exc()))


def _exit_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
