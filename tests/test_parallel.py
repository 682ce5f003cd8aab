"""`vectorized=` and `workers=`."""

import multiprocessing
import os
import sys
import time
import traceback
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import numpy as np
import pytest
from support import (
    SOLVERS,
    Recorder,
    assert_same_run,
    every_driver,
    rosenbrock,
    rosenbrock_gradient,
    run_python,
)

import hybridcg

SPAWN = multiprocessing.get_context("spawn")


def make_closure():
    centre = np.array([0.5, -1.0, 2.0])
    return lambda x, depth: np.sum((x - centre) ** 2 - depth * np.cos(5 * (x - centre)))


@contextmanager
def pool_map():
    with SPAWN.Pool(2) as pool:
        yield pool.map


@contextmanager
def dask_client():
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize(
    ("open_workers", "budget"),
    [
        (lambda: nullcontext(2), 1001),
        (lambda: nullcontext(-1), 101),
        (lambda: nullcontext(map), 5001),
        (lambda: ThreadPoolExecutor(3), 2001),
        (lambda: ProcessPoolExecutor(2, SPAWN), 101),
        (pool_map, 101),
        (dask_client, 61),
    ],
    ids=["count", "all cores", "map", "threads", "processes", "pool", "dask"],
)
def test_workers_give_the_serial_run(open_workers, budget):
    call = {"bounds": [(-4, 4), (-1, -1), (-4, 4)], "args": 2, "rng": 1, "max_evals": budget}
    with open_workers() as workers:
        parallel = hybridcg.minimize(make_closure(), workers=workers, **call)
    assert_same_run(parallel, hybridcg.minimize(make_closure(), **call))
    assert parallel.nfev == budget


@every_driver
@pytest.mark.parametrize("budget", [1, 3, 500])
def test_vectorized_gives_the_serial_run_in_fewer_calls(solve, budget):
    recorder = Recorder(rosenbrock)
    result = solve(recorder, np.zeros(6), vectorized=True, max_evals=budget)
    assert_same_run(result, solve(rosenbrock, np.zeros(6), max_evals=budget))
    assert {len(points) for points in recorder.points} == {6}
    assert sum(points.shape[1] for points in recorder.points) == result.nfev
    if solve is SOLVERS["global-auto"] and budget == 3:
        assert recorder.calls == 3  # a surrogate chooses each point from all before it
    else:
        assert recorder.calls <= max(2, 0.8 * result.nfev)


@pytest.mark.parametrize("batching", [{"vectorized": True}, {"workers": map}])
@pytest.mark.parametrize("joint", [False, True])
def test_batches_with_a_gradient(batching, joint):
    fun = (lambda x: (rosenbrock(x), rosenbrock_gradient(x))) if joint else rosenbrock
    call = {
        "bounds": [(-2, 2)] * 3,
        "jac": joint or rosenbrock_gradient,
        "rng": 0,
        "max_evals": 600,
    }
    assert_same_run(hybridcg.minimize(fun, **call, **batching), hybridcg.minimize(fun, **call))


def test_a_vectorized_objective_must_return_a_value_for_each_point():
    with pytest.raises(ValueError, match=r"one point per column.*must return 3 values") as caught:
        hybridcg.minimize_local(lambda x: np.sum(x**2), [1, 2, 3], vectorized=True)
    assert caught.value.result.fun == 14


def test_a_map_that_loses_values_is_refused():
    with pytest.raises(ValueError, match="2 points were sent out, but 1 values came back"):
        hybridcg.minimize_local(rosenbrock, [1, 2], workers=lambda fun, points: [fun(points[0])])


def test_the_time_limit_cuts_a_batch():
    def slow(x):
        time.sleep(0.01)
        return x @ x

    with ThreadPoolExecutor(2) as pool:
        result = hybridcg.minimize_local(slow, np.ones(200), workers=pool, max_time=0.2)
    assert result.status == hybridcg.Status.MAX_TIME
    assert result.nfev < 60


def test_a_worker_that_raises():
    def objective(x):
        return x @ x if x[0] > 1 else 1 / 0

    with pytest.raises(ZeroDivisionError) as caught:
        hybridcg.minimize_local(objective, [5, 5], workers=2)
    assert caught.value.result.fun == objective(caught.value.result.x) <= 50
    assert "in objective" in "".join(traceback.format_exception(caught.value))


def test_values_that_came_in_beside_a_failure_are_kept():
    def objective(x):
        if x[0] != 5:
            time.sleep(0.2)
            raise ZeroDivisionError
        return -x[1]

    with ThreadPoolExecutor(2) as pool, pytest.raises(ZeroDivisionError) as caught:
        hybridcg.minimize_local(objective, [5, 5], workers=pool)
    assert caught.value.result.nfev == 3
    assert caught.value.result.fun < -5


def test_an_exception_that_cannot_be_pickled_is_described():
    class ModelError(Exception):
        pass

    def objective(x):
        if x[0] < 1:
            raise ModelError("no steady state")
        return x @ x

    with pytest.raises(RuntimeError, match="ModelError: no steady state") as caught:
        hybridcg.minimize_local(objective, [5, 5], workers=2)
    assert caught.value.result.fun <= 50


def test_a_value_that_cannot_be_pickled_is_refused():
    with pytest.raises(TypeError, match=r"cannot be sent from a worker.*generator"):
        hybridcg.minimize_local(lambda x: (item for item in x), [5, 5], workers=2)


def test_an_objective_on_a_worker_may_start_processes():
    def objective(x):
        child = multiprocessing.Process(target=int)
        child.start()
        child.join()
        return child.exitcode

    assert hybridcg.minimize_local(objective, [5, 5], workers=2, max_evals=1).fun == 0


def test_what_workers_print_is_not_lost_even_inside_an_except_block():
    code = """
        import hybridcg
        try:
            raise KeyError
        except KeyError:
            hybridcg.minimize_local(lambda x: print("called") or 0, [1, 2], workers=2, max_evals=3)
    """
    assert run_python(code).count("called") == 3


def test_a_worker_that_dies():
    with pytest.raises(BrokenExecutor, match="exit code 1") as caught:
        hybridcg.minimize_local(lambda x: x @ x if x[0] > 1 else os._exit(1), [5, 5], workers=2)
    assert caught.value.result.fun <= 50
    assert caught.value.result.status == hybridcg.Status.ERROR_RAISED


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere workers are spawned")
def test_a_count_of_workers_needs_no_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    parent = os.getpid()
    result = hybridcg.minimize_local(lambda x: x @ x + (os.getpid() == parent), [1, 2], workers=2)
    assert result.fun < 1e-12
