"""On workers an objective draws fresh noise, returns its tensors and finds its threads."""

import itertools
import multiprocessing
import os
import random
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import pytest
from support import assert_same_run, rosenbrock, rosenbrock_gradient, run_python
from test_parallel import dask_client

import hybridcg

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /proc")

BOX = [(-2, 2)] * 2
IMPORTED = np.random.default_rng(0)


def imported_draw():
    return IMPORTED.normal()


@contextmanager
def dask_executor():
    with dask_client() as client:
        yield client.get_executor()


def noise_of_every_kind():
    modern, legacy, plain = np.random.default_rng(0), np.random.RandomState(1), random.Random(2)
    return lambda: [modern.normal(), legacy.normal(), plain.random(), np.random.normal()]  # noqa: NPY002


@pytest.mark.parametrize(
    ("open_workers", "is_alone"),
    [
        (lambda: nullcontext(3), True),
        pytest.param(
            lambda: ProcessPoolExecutor(2, multiprocessing.get_context("fork")),
            True,
            marks=on_linux,
        ),
        (lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")), True),
        (dask_client, False),
        (dask_executor, False),
    ],
    ids=["count", "forked", "spawned", "dask", "dask executor"],
)
def test_no_draw_is_repeated(open_workers, is_alone, tmp_path):
    log, draw = tmp_path / "draws", noise_of_every_kind()

    def measured(x):
        draws = draw() + ([imported_draw()] if is_alone else [])
        with log.open("a") as file:
            file.write(" ".join(map(repr, map(float, draws))) + "\n")
        return x @ x + 0.05 * draws[0]

    np.random.normal()  # noqa: NPY002 - it keeps a second deviate in hand
    results = []
    with open_workers() as workers:
        for concurrency in (1, 4):
            results.append(
                hybridcg.minimize(
                    measured, bounds=BOX, noisy=True, workers=workers, concurrency=concurrency,
                    max_evals=80, rng=0,
                )
            )  # fmt: skip
    draws = np.loadtxt(log)
    assert len(draws) == 160
    assert len(np.unique(draws)) == draws.size
    assert all(result.fun_stderr > 1e-3 for result in results)


def test_the_callers_generators_are_left_alone():
    generator, twin = np.random.default_rng(0), np.random.default_rng(0)
    hybridcg.minimize(
        lambda x: x @ x + generator.normal(), bounds=BOX, noisy=True, workers=map, max_evals=50
    )
    twin.normal(size=50)
    assert generator.normal() == twin.normal()


@on_linux
def test_without_noise_each_worker_makes_the_same_data():
    def make_objective():
        generator, made = np.random.default_rng(0), []

        def objective(x):
            made[:] = made or [generator.normal(size=2)]
            return np.sum((x - made[0]) ** 2)

        return objective

    call = {"bounds": BOX, "max_evals": 100, "rng": 0}
    assert_same_run(
        hybridcg.minimize(make_objective(), workers=2, **call),
        hybridcg.minimize(make_objective(), **call),
    )


@pytest.mark.parametrize("concurrency", [1, 4])
def test_draws_that_repeat_all_the_same_are_named(concurrency):
    def seeded(x):
        return x @ x + np.random.default_rng(0).normal()

    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning) as raised:
        hybridcg.minimize(
            seeded, bounds=BOX, noisy=True, workers=map, concurrency=concurrency, max_evals=300
        )
    assert "fixed seed" in str(raised.value)
    assert raised.value.result.nfev == 300


class Tensor:
    """Refuses what one of PyTorch's does while it carries its graph."""

    def __init__(self, numbers, has_graph=True):
        self.numbers, self.has_graph = np.asarray(numbers), has_graph
        self.ndim = self.numbers.ndim

    def numpy(self, *_, **__):
        if self.has_graph:
            raise RuntimeError("a tensor that requires grad")
        return self.numbers

    __array__ = __deepcopy__ = __reduce__ = numpy

    def detach(self):
        return Tensor(self.numbers, False)

    def cpu(self):
        return self

    def is_floating_point(self):
        return True

    double = cpu


def solve_with(wrap, kind, **more):
    more |= {"bounds": BOX, "max_evals": 120, "rng": 0}
    if kind == "fit":
        return hybridcg.least_squares(
            lambda x: wrap(x**2 - 1), jac=lambda x: wrap(np.diag(2 * x)), **more
        )
    if kind == "constrained":
        more["constraints"] = {
            "type": "ineq", "fun": lambda x: wrap(1 - x @ x), "jac": lambda x: wrap(-2 * x)
        }  # fmt: skip
    return hybridcg.minimize(
        lambda x: (wrap(rosenbrock(x)), wrap(rosenbrock_gradient(x))), jac=True, **more
    )


@pytest.mark.parametrize("kind", ["plain", "constrained", "fit"])
@pytest.mark.parametrize("concurrency", [1, 3])
def test_tensors_that_carry_their_graph(kind, concurrency):
    expected = solve_with(np.asarray, kind, concurrency=concurrency)
    with ThreadPoolExecutor(2) as threads:
        for workers in (None, threads, 2):
            result = solve_with(Tensor, kind, workers=workers, concurrency=concurrency)
            assert_same_run(result, expected)


def test_a_tensor_can_be_told():
    with hybridcg.Optimizer(bounds=BOX, jac=True, max_evals=30, rng=0) as optimizer:
        while not optimizer.done:
            for trial in optimizer.ask():
                optimizer.tell(trial, Tensor(trial.x @ trial.x), jac=Tensor(2 * trial.x))
    assert optimizer.result.fun < 1e-12


@pytest.mark.parametrize("concurrency", [1, 3])
def test_a_number_that_cannot_be_copied(concurrency):
    class Loss:
        def __init__(self, value):
            self.value = value

        def __float__(self):
            return self.value

        def __reduce_ex__(self, protocol):
            raise RuntimeError("not a leaf")

    result = hybridcg.minimize(
        lambda x: Loss(float(x @ x)), bounds=BOX, max_evals=60, workers=2, concurrency=concurrency
    )
    assert result.fun < 1e-9


POOL = r"""
#define _GNU_SOURCE
#include <pthread.h>
#include <semaphore.h>
static sem_t asked, answered; static double number; static int has_begun;
static void* serve(void* unused) {
    for (;;) { while (sem_wait(&asked)); number *= number; sem_post(&answered); }
}
double square(double value) {
    pthread_t thread;
    if (!has_begun++) {
        sem_init(&asked, 0, 0); sem_init(&answered, 0, 0);
        pthread_create(&thread, 0, serve, 0); pthread_setname_np(thread, "pool-0");
    }
    number = value; sem_post(&asked); while (sem_wait(&answered)); return number;
}
"""


@on_linux
def test_workers_after_a_library_has_started_its_threads(tmp_path):
    (tmp_path / "pool.c").write_text(POOL)
    output = run_python(
        """
        import ctypes, faulthandler, os, subprocess, sys, threading, warnings
        import hybridcg
        os.chdir(sys.argv[1])
        subprocess.run("cc -shared -fPIC -pthread pool.c -o pool.so".split(), check=True)

        def objective(x):
            square = ctypes.CDLL("./pool.so").square
            square.restype = ctypes.c_double
            return square(ctypes.c_double(x[0] - 1))

        objective([0.0])
        faulthandler.dump_traceback_later(100, exit=True)
        print(hybridcg.minimize_local(objective, [0.0], workers=2).x.round(6))

        lock = threading.Lock()  # which cannot be pickled
        with warnings.catch_warnings(record=True) as seen:
            result = hybridcg.minimize_local(lambda x: x @ x + lock.locked(), [1.0], workers=2)
        print(result.success, "pool-0" in str(seen[0].message))
        """,
        tmp_path,
    )
    assert output.split() == ["[1.]", "True", "True"]


@pytest.mark.parametrize("concurrency", [1, 3])
def test_constraints_with_arguments_on_dask(concurrency):
    call = {
        "bounds": BOX,
        "constraints": {"type": "ineq", "fun": lambda x, top: top - x @ x, "args": (0.5,)},
        "concurrency": concurrency,
        "max_evals": 30,
        "rng": 0,
    }
    with dask_client() as client:
        result = hybridcg.minimize(lambda x: x.sum(), workers=client, **call)
    assert_same_run(result, hybridcg.minimize(lambda x: x.sum(), **call))


@on_linux
def test_a_signal_stays_blocked_while_the_search_runs():
    output = run_python(
        """
        import hybridcg, os, signal, threading
        optimizer = hybridcg.Optimizer(bounds=[(-5, 5)] * 2, rng=0, concurrency=4)
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        signal.pthread_kill(threading.get_ident(), signal.SIGTERM)
        for _ in range(20):
            for trial in optimizer.ask():
                optimizer.tell(trial, trial.x @ trial.x)
        print(signal.SIGTERM in signal.sigpending(), flush=True)
        os._exit(0)
        """
    )
    assert output.strip() == "True"


@on_linux
@pytest.mark.memory
def test_each_lane_has_a_guard_page_for_as_long_as_it_lives():
    def guards():
        return Path("/proc/self/maps").read_text().count("---p")

    before = guards()
    with hybridcg.Optimizer(bounds=[(-5, 5)] * 2, rng=0, concurrency=200) as optimizer:
        for trial in itertools.chain.from_iterable(optimizer.ask() for _ in range(10)):
            optimizer.tell(trial, rosenbrock(trial.x))
        during = guards()
    assert during > before + 10
    assert guards() == before


POOLED = """
from concurrent.futures import ThreadPoolExecutor

pool = ThreadPoolExecutor(1)


def objective(x):
    return pool.submit(lambda: (x[0] - 1) ** 2).result()
"""


@on_linux
def test_a_fork_that_waits_for_a_lost_thread_is_replaced(tmp_path):
    (tmp_path / "pooled.py").write_text(POOLED)
    output = run_python(
        """
        import faulthandler, sys, hybridcg

        sys.path.insert(0, sys.argv[1])
        import pooled

        faulthandler.dump_traceback_later(100, exit=True)
        serial = hybridcg.minimize_local(pooled.objective, [0.0])
        result = hybridcg.minimize_local(pooled.objective, [0.0], workers=2)
        print(all(result.x == serial.x), result.nfev == serial.nfev)
        try:
            pool = pooled.pool
            hybridcg.minimize_local(lambda x: pool.submit(sum, x).result(), [0.0], workers=2)
        except RuntimeError as error:
            print("use threads as workers" in str(error))
        """,
        tmp_path,
    )
    assert output.split() == ["True"] * 3


@on_linux
def test_a_worker_that_only_waits_long_is_left_alone(tmp_path):
    def objective(x):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(time.sleep, 1.3).result()
        with open(tmp_path / "calls", "a") as file:
            print(os.getppid(), lock.locked(), file=file)
        return 0.0

    lock = threading.Lock()  # so that only a fork can run it
    assert hybridcg.minimize(objective, bounds=BOX, workers=2, max_evals=1).nfev == 1
    assert (tmp_path / "calls").read_text() == f"{os.getpid()} False\n"
