"""Gets Python functions, lambdas and closures included, to run in other processes."""

import multiprocessing
import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import wait
from threading import Thread
from typing import Any


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def pickle_with_closures(value: Any) -> bytes:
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


@contextmanager
def process_pool(count: int, function: Callable[[Any], Any]) -> Iterator[ProcessPoolExecutor]:
    """Workers on which `call_in_worker` calls `function`. They never outlive the block."""
    # A forked worker inherits closures, and needs no `__main__` guard in the user's script.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    alarm, alarm_button = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start_worker, (function, alarm))
    with alarm, alarm_button, pool:
        try:
            yield pool
        except BaseException:
            alarm_button.send(None)  # or the pool would wait for every call
            raise


_worker_function: Callable[[Any], Any]  # set only in a worker, which serves a single pool


def call_in_worker(argument: Any) -> Any:
    return _worker_function(argument)


def _start_worker(function: Callable[[Any], Any], alarm: Any) -> None:
    global _worker_function
    _worker_function = function
    # A terminal sends Ctrl-C to the workers too, and each would print a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_exit_when_unwanted, args=(alarm,), daemon=True).start()


def _exit_when_unwanted(alarm: Any) -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        wait([alarm, parent.sentinel])
        os._exit(1)
