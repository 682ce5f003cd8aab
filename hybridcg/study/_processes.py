"""Runs Python functions in worker processes that never outlive the study."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing.connection import wait
from threading import Thread
from typing import Any

from hybridcg.study._runs_file import Run
from hybridcg.study._trial import Trial, perform

_worker_trials: list[Trial] = []  # filled only in a worker, which serves a single study


def on_processes(trials: list[Trial], count: int, keep: Callable[[Run], None]) -> None:
    # A forked worker inherits closures, and needs no `__main__` guard in the user's script.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    alarm, alarm_button = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(count, len(trials)), context, _start_worker, (trials, alarm))
    with alarm, alarm_button, pool:
        try:
            futures = [pool.submit(_perform_in_worker, index) for index in range(len(trials))]
            for future in as_completed(futures):
                keep(future.result())
        except BaseException:
            alarm_button.send(None)  # or the pool would wait for every run
            raise


def _start_worker(trials: list[Trial], alarm: Any) -> None:
    _worker_trials[:] = trials
    # A terminal sends Ctrl-C to the workers too, and each would print a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_exit_when_unwanted, args=(alarm,), daemon=True).start()


def _exit_when_unwanted(alarm: Any) -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        wait([alarm, parent.sentinel])
        os._exit(1)


def _perform_in_worker(index: int) -> Run:
    return perform(_worker_trials[index])
