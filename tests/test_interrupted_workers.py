"""Ctrl-C at each step of the code that talks to workers, not only where a timer happens to fall."""

import gc
import multiprocessing
import os
import signal
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from itertools import count

import pytest
from support import rosenbrock, start_python

import hybridcg
from hybridcg import study

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and fork")

OPENERS = {
    "count": lambda: nullcontext(2),
    "threads": lambda: ThreadPoolExecutor(2),
    "processes": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("fork")),
}
WATCHED_MODULES = ("threading", "queue", "concurrent.futures", "multiprocessing")


def solve(workers, _folder):
    hybridcg.minimize_local(rosenbrock, [0, 0], workers=workers, max_evals=3)


def run_study(workers, folder):
    problem = study.Problem(lambda x: 0.0, "flat", [(0, 1)], 0)
    study.run(folder, problems=[problem], methods="auto", runs=2, workers=workers, progress=False)


class Saboteur:
    """A profile function that sends SIGINT at the chosen one of the places that it passes."""

    def __init__(self, spared):
        self.spared, self.struck_at, self.owner = spared, "", os.getpid()

    def __call__(self, frame, event, _):
        if self.struck_at or os.getpid() != self.owner or event not in ("call", "c_return"):
            return
        if not frame.f_globals.get("__name__", "").startswith(WATCHED_MODULES):
            return
        place = (frame.f_code, frame.f_lasti, frame.f_back.f_code)
        if place in self.spared:
            return
        self.spared.add(place)
        self.struck_at = "".join(traceback.format_stack(frame, limit=6))
        signal.raise_signal(signal.SIGINT)


def interrupt_everywhere(work, open_workers, folder):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    gc.disable()  # or a finalizer from an earlier attempt may run, and swallow the interrupt
    sys.modules["matplotlib"] = None  # drawing would take longer than all the rest
    with open_workers() as workers:
        work(workers, folder / "first")  # so that the imports are done
    struck = set()
    for attempt in count():
        saboteur, was_interrupted = Saboteur(struck), False
        with open_workers() as workers:
            try:
                sys.setprofile(saboteur)
                work(workers, folder / str(attempt))
            except KeyboardInterrupt:
                was_interrupted = True
            finally:
                sys.setprofile(None)
            assert was_interrupted == bool(saboteur.struck_at), saboteur.struck_at
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
            if workers != 2:
                assert workers.submit(abs, -1).result() == 1
        for child in multiprocessing.active_children():
            child.join()
        if not saboteur.struck_at:
            assert attempt > 20
            return


@pytest.mark.filterwarnings("ignore:the figures need matplotlib", "ignore:.*use of fork")
@pytest.mark.parametrize("work", [solve, run_study])
@pytest.mark.parametrize("kind", OPENERS)
def test_ctrl_c_at_any_step_leaves_no_worker_stuck(work, kind, tmp_path):
    # In a process of its own, since a failure is a deadlock.
    arguments = (work, OPENERS[kind], tmp_path)
    process = multiprocessing.get_context("fork").Process(
        target=interrupt_everywhere, args=arguments
    )
    process.start()
    try:
        process.join(240)
        assert process.exitcode == 0
    finally:
        process.kill()


def test_ctrl_c_that_goes_to_another_thread_ends_the_wait():
    code = """
        import signal, threading, time, hybridcg
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
        try:
            hybridcg.minimize_local(lambda x: time.sleep(600), [0], workers=2)
        except KeyboardInterrupt:
            print("interrupted")
    """
    with start_python(code) as process:
        try:
            assert process.communicate(timeout=60)[0] == "interrupted\n"
        finally:
            process.kill()


def test_ctrl_c_keeps_the_values_that_have_come_in():
    def objective(x):
        # The first probe blocks one worker, so the third starts only when the second is in.
        if x[2] != 5:
            os.kill(os.getppid(), signal.SIGINT)
        if x[0] != 5 or x[2] != 5:
            time.sleep(600)
        return -x[1]

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            hybridcg.minimize_local(objective, [5, 5, 5], workers=2)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert caught.value.result.fun < -5
