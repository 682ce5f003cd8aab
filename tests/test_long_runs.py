"""Ctrl-C, progress, and memory over long runs."""

import re
import signal
import sys
import threading
import time

import numpy as np
import pytest
from support import START, rosenbrock, run_python, start_python

import hybridcg


@pytest.mark.skipif(sys.platform == "win32", reason="SIGINT cannot be sent to a process")
@pytest.mark.parametrize("method", ["auto", "hstmxhz"])
@pytest.mark.parametrize("objective", ["problem", "lambda x: problem(x)"])
def test_ctrl_c_stops_the_run_and_keeps_the_best_point(objective, method):
    code = f"""
        import signal, hybridcg
        signal.signal(signal.SIGINT, signal.default_int_handler)
        problem = hybridcg.problems.get("rastrigin", 30).rotated(rng=0)
        try:
            print("started", flush=True)
            hybridcg.minimize({objective}, region=problem.region, method={method!r}, max_time=60)
        except KeyboardInterrupt as interrupt:
            result = interrupt.result
            print(result.status.name, result.fun == problem(result.x))
    """
    with start_python(code) as process:
        assert process.stdout.readline() == "started\n"
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=30)[0].split() == ["INTERRUPTED", "True"]


def test_a_built_in_runs_without_python_calls_or_the_gil():
    problem, calls = hybridcg.problems.get("rastrigin", 10), []
    sys.setprofile(lambda *event: calls.append(event))
    try:
        hybridcg.minimize(problem, max_evals=100_000, rng=0)
    finally:
        sys.setprofile(None)
    assert len(calls) < 200

    # With switching turned off, this thread runs only if the solve gives up the GIL.
    solver = threading.Thread(target=hybridcg.minimize, args=[problem], kwargs={"max_time": 0.5})
    interval = sys.getswitchinterval()
    sys.setswitchinterval(100)
    try:
        solver.start()
        time.sleep(0.05)
        assert solver.is_alive()
    finally:
        sys.setswitchinterval(interval)
        solver.join()


def test_progress_shows_evaluations_best_value_and_time(capsys):
    result = hybridcg.minimize(rosenbrock, START, max_evals=500, progress=True, rng=0)
    shown = capsys.readouterr().err.split("\r")[-1]
    assert "500/500 [00:" in shown
    assert f"best {result.fun:.10g}" in shown


def test_progress_without_tqdm_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        hybridcg.minimize(rosenbrock, START, progress=True)


def test_history_and_minima_have_limits():
    falling = iter(range(0, -(10**6), -1))
    history = hybridcg.minimize(lambda x: next(falling), bounds=[(0, 1)], max_evals=1e5).history
    assert 300 < len(history) <= 1024
    assert history[[0, -1]].tolist() == [(1, 0), (100_000, -99_999)]
    assert np.diff(history["nfev"]).min() > 0
    result = hybridcg.minimize(hybridcg.problems.get("shubert"), max_evals=3e5, rng=0)
    assert 100 < len(result.minima) <= 257


def test_counts_pass_32_bits():
    first = hybridcg.minimize(rosenbrock, START, max_evals=10)
    first.nfev = 2**32 - 5
    assert hybridcg.minimize(rosenbrock, resume=first, max_evals=2**32 + 500).nfev == 2**32 + 500


PEAK = """
        import resource, hybridcg, numpy as np
        def peak():  # getrusage would report the parent's peak
            return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's memory counters")


@on_linux
@pytest.mark.memory
def test_memory_is_flat_over_many_solves_and_many_evaluations():
    code = """
        import gc
        gc.disable()  # what a cycle holds is as good as leaked in a tight loop
        def solves(count):
            for k in range(count):
                solve = hybridcg.minimize if k % 4 < 2 else hybridcg.minimize_local
                try:
                    solve(lambda x: x @ x + 1 // (k % 2), np.ones(50), max_evals=17, callback=id)
                except ZeroDivisionError:
                    pass
        solves(500)
        hybridcg.minimize(hybridcg.problems.get("shubert"), max_evals=1e5)
        before = peak()
        solves(10_000)
        hybridcg.minimize(hybridcg.problems.get("shubert"), max_evals=3e6)
        print(peak() - before)
    """
    assert int(run_python(PEAK + code)) < 500  # KiB


@on_linux
@pytest.mark.memory
def test_a_failed_allocation_raises_before_any_evaluation():
    code = """
        start = np.ones(10**7)
        pages = int(open("/proc/self/statm").read().split()[0])
        resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 4 * 10**8, -1))
        for solve in (hybridcg.minimize, hybridcg.minimize_local):
            try:
                solve(lambda x: print("evaluated"), start)
            except MemoryError as error:
                print(error)
        print(hybridcg.minimize_local(lambda x: x @ x, [1.0]).success)
    """
    refusal = r"not enough memory for a solve in 10000000 variables, which needs (.+) GiB or more\n"
    match = re.fullmatch(f"{refusal}{refusal}True", run_python(PEAK + code).strip())
    assert all(float(size) > 0.3 for size in match.groups())


@on_linux
@pytest.mark.memory
def test_a_fit_that_is_too_large_is_refused_as_soon_as_its_size_is_known():
    code = """
        from scipy import optimize
        def residuals(p):
            print("evaluated")
            return np.ones(10**6)
        rule = optimize.NonlinearConstraint(residuals, np.zeros(10**6), np.inf)
        pages = int(open("/proc/self/statm").read().split()[0])
        resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 10**9, -1))
        for solve in (
            lambda: hybridcg.minimize_local(print, np.ones(400), constraints=rule),
            lambda: hybridcg.least_squares_local(residuals, np.ones(400)),
        ):
            try:
                solve()
            except MemoryError as error:
                result = getattr(error, "result", None)
                size = str(error).split("needs ")[1].split()[0]
                print(size, result and (result.nfev, result.fun))
    """
    declared, call, measured = run_python(PEAK + code).splitlines()
    assert re.fullmatch(r"\d+\.\d None", declared)
    assert call == "evaluated"
    assert re.fullmatch(r"\d+\.\d \(1, 1000000.0\)", measured)
