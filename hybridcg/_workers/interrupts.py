"""Keeps Ctrl-C out of code that it would leave half done."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from types import FrameType
from typing import TypeVar

_Item = TypeVar("_Item")

# An endless wait misses a Ctrl-C that comes just before it or goes to another thread, and on
# Windows any at all.
LONGEST_WAIT = 0.05


@contextmanager
def held_back() -> Iterator[None]:
    """Delay Ctrl-C to the end of the block. A second one goes through, in case it is stuck.

    Executors and futures take their locks in Python code. A KeyboardInterrupt between two of its
    steps leaves a lock held for good, and whoever shuts the executor down then waits for ever.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield  # no KeyboardInterrupt can come here
        return
    held: list[FrameType | None] = []
    owner = os.getpid()

    def hold(number: int, frame: FrameType | None) -> None:
        if held or os.getpid() != owner:  # a worker forked in the block never sees its end
            held.clear()
            handler(number, frame)
        else:
            held.append(frame)

    try:
        signal.signal(signal.SIGINT, hold)
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(signal.SIGINT, held.pop())


def next_from(queue: SimpleQueue[_Item]) -> _Item:
    """Wait in a way that is safe to interrupt: this kind of queue is written in C."""
    while True:
        try:
            return queue.get(timeout=LONGEST_WAIT)
        except Empty:
            continue
