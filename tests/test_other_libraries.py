"""Where hybridcg meets libraries that have ways of their own."""

import ctypes
import multiprocessing
import pickle
import signal
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import cffi
import lmfit
import numba
import numpy as np
import pytest
from numba import types
from scipy import LowLevelCallable, optimize
from support import START, Recorder, rosenbrock, rosenbrock_gradient
from test_parallel import dask_client, pool_map

import hybridcg
from hybridcg import Status, scipy_local_method, scipy_method

ARGUMENTS = (ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double))
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork")


def test_a_result_reads_as_a_dict():
    result = hybridcg.minimize_local(rosenbrock, np.zeros(40), jac=rosenbrock_gradient)
    assert "x" in result
    assert "hess_inv" not in result
    assert (result.hess_inv, result.get("hess_inv", 5)) == (None, 5)
    assert dict(result)["fun"] == result.fun
    assert dict(result.items()).keys() == set(result)
    assert np.array([result, result], object).shape == (2,)


@pytest.mark.parametrize("solve", [hybridcg.minimize, hybridcg.minimize_local])
@pytest.mark.parametrize("jac", [None, "2-point", "3-point", rosenbrock_gradient])
def test_jac_and_hess_inv(solve, jac):
    result = pickle.loads(pickle.dumps(solve(rosenbrock, START, jac=jac, rng=0)))
    np.testing.assert_allclose(result.jac, rosenbrock_gradient(result.x), atol=1e-6)
    np.testing.assert_allclose(result.hess_inv, [[0.5, 1], [1, 2.005]], rtol=0.02)


def test_jac_on_a_bound_and_of_a_fixed_variable():
    result = hybridcg.minimize_local(lambda x: x @ x, [3, 3, 3], bounds=[(1, 4), (3, 3), (-4, 4)])
    np.testing.assert_allclose(result.jac, [2, np.nan, 0], atol=1e-6)


def fragile(n, x):
    if x[0] > 1.5:
        raise ValueError("out of range")
    return 5 + x[0] ** 2


CALLBACKS = {
    "numba": lambda f: numba.cfunc(types.float64(types.intc, types.CPointer(types.float64)))(f),
    "ctypes": ctypes.CFUNCTYPE(*ARGUMENTS),
    "cffi": lambda f: cffi.FFI().callback("double(int, double *)", f),
    "scipy": lambda f: LowLevelCallable(ctypes.CFUNCTYPE(*ARGUMENTS)(f)),
}


@pytest.mark.parametrize("library", CALLBACKS)
@pytest.mark.parametrize("threads", [False, True])
def test_an_error_in_a_compiled_callback_is_no_value(library, threads):
    hook = sys.unraisablehook
    with (
        ThreadPoolExecutor(2) if threads else nullcontext() as pool,
        pytest.raises(ValueError, match="out of range") as caught,
    ):
        hybridcg.minimize(CALLBACKS[library](fragile), [1], bounds=(-3, 3), rng=0, workers=pool)
    assert caught.value.result.status == Status.ERROR_RAISED
    assert caught.value.result.fun == pytest.approx(5)
    assert sys.unraisablehook is hook


@pytest.mark.parametrize("library", ["ctypes", "cffi"])
def test_ctrl_c_in_a_compiled_callback(library, request):
    # A shell starts background jobs with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def objective(n, x):
        if x[0] < 0.5:
            signal.raise_signal(signal.SIGINT)
        return 5 + x[0] ** 2

    with pytest.raises(KeyboardInterrupt) as caught:
        hybridcg.minimize_local(CALLBACKS[library](objective), [1])
    assert caught.value.result.status == Status.INTERRUPTED
    assert caught.value.result.fun >= 5.25


@on_linux
def test_a_low_level_callable_that_needs_the_gil_gets_it(tmp_path):
    (tmp_path / "check.c").write_text(
        "int PyGILState_Check(void); double check(int n, double *x) { return PyGILState_Check(); }"
    )
    subprocess.run(
        ["cc", "-shared", "-fPIC", "check.c", "-o", "check.so"], cwd=tmp_path, check=True
    )
    for library, holds_gil in [(ctypes.PyDLL, 1), (ctypes.CDLL, 0)]:
        check = library(str(tmp_path / "check.so")).check
        check.restype, *check.argtypes = ARGUMENTS
        assert hybridcg.minimize_local(LowLevelCallable(check), [1], max_evals=1).fun == holds_gil
        bare = LowLevelCallable(tuple.__getitem__(LowLevelCallable(check), 0))
        assert hybridcg.minimize_local(bare, [1], max_evals=1).fun == 1


def run_script(folder, code):
    (folder / "script.py").write_text(textwrap.dedent(code))
    command = [sys.executable, "script.py"]
    return subprocess.check_output(command, cwd=folder, text=True, timeout=100).split()


@on_linux
@pytest.mark.parametrize("can_pause", [True, False])
def test_workers_after_an_openmp_region(tmp_path, can_pause):
    (tmp_path / "team.c").write_text(
        "int team(void) { int size = 0;\n"
        "#pragma omp parallel num_threads(3) reduction(+: size)\n"
        "size++; return size; }"
    )
    subprocess.run(
        ["cc", "-fopenmp", "-shared", "-fPIC", "team.c", "-o", "team.so"], cwd=tmp_path, check=True
    )
    code = f"""
        import ctypes, hybridcg
        from hybridcg._workers import starting
        if not {can_pause}:
            starting._dismisses_team = lambda library: False
        team = ctypes.CDLL("./team.so").team
        team()
        print(hybridcg.minimize_local(lambda x: x @ x + team(), [1, 2], workers=2).fun, team())
    """
    assert list(map(float, run_script(tmp_path, code))) == pytest.approx([3, 3])


@on_linux
@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_the_chosen_start_method_is_used_and_needs_no_guard(tmp_path, method):
    code = f"""
        import multiprocessing, sys, threading, hybridcg
        multiprocessing.set_start_method({method!r})
        sys.inherited, lock = 1, threading.Lock()
        for objective in (lambda x: hasattr(sys, "inherited"), lambda x: lock and sys.inherited):
            print(hybridcg.minimize_local(objective, [1], workers=2, max_evals=2).fun)
    """
    assert run_script(tmp_path, code) == ["0.0", "1.0"]  # the second cannot be pickled


def solve_on_workers():
    return hybridcg.minimize_local(rosenbrock, [0.9, 0.9], workers=2).success


def test_workers_inside_a_daemon():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(solve_on_workers)


@pytest.mark.parametrize("batching", [{"workers": 2}, {"workers": map}, {"vectorized": True}])
def test_stop_iteration_passes_through_a_batch(batching):
    def objective(x):
        return np.sum(x, axis=0) if np.all(x == 1) else next(iter(()))

    with pytest.raises(StopIteration) as caught:
        hybridcg.minimize_local(objective, [1, 1], **batching)
    assert caught.value.result.fun == 2


@pytest.mark.parametrize("open_workers", [pool_map, dask_client])
def test_the_neighbours_of_a_failed_call_are_kept(open_workers):
    def objective(x):
        if x[0] != 5:
            raise ZeroDivisionError
        time.sleep(0.2)
        return -x.sum()

    with open_workers() as workers, pytest.raises(ZeroDivisionError) as caught:
        hybridcg.minimize_local(objective, [5, 5, 5], workers=workers)
    assert caught.value.result.nfev == 4
    assert caught.value.result.fun < -15


def test_dask_gets_args_once_and_takes_futures():
    pickled = []

    class Centre:
        def __reduce__(self):
            pickled.append(self)
            return float, (2,)

    with dask_client() as client:
        args = (Centre(), client.scatter(np.array([1.0, 3.0])))
        result = hybridcg.minimize_local(
            lambda x, centre, weights: weights @ (x - centre) ** 2,
            [0, 0],
            args=args,
            workers=client,
        )
    np.testing.assert_allclose(result.x, 2)
    assert len(pickled) <= 3 < result.nfev / 3  # Dask also pickles to name and to check a task


@pytest.mark.parametrize("options", [{"workers": map}, {"vectorized": True}])
def test_scipys_memo_costs_no_calls(options):
    recorder = Recorder(lambda x: (rosenbrock(x), rosenbrock_gradient(x)))
    result = optimize.minimize(
        recorder, START, jac=True, method=scipy_local_method, options=options
    )
    assert result.success
    assert sum(point.size // 2 for point in recorder.points) == result.nfev


def test_scipy_passes_on_a_built_in_with_its_gradient():
    problem = hybridcg.problems.get("rosenbrock", 5)
    result = optimize.minimize(problem, np.zeros(5), jac=True, method=scipy_local_method)
    assert result.fun < 1e-15
    assert result.njev > 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", [scipy_method, scipy_local_method])
def test_what_scipy_accepts_is_accepted(method):
    assert pickle.loads(pickle.dumps(method)) is method
    result = optimize.minimize(rosenbrock, START, method=method, options={"maxiter": 0})
    assert (result.x.tolist(), result.nit, result.success) == (START, 0, False)
    result = optimize.minimize(
        rosenbrock, [0, 0], method=method, bounds=[(-2, 0.5)], constraints={}, hess=np.diag
    )
    np.testing.assert_allclose(result.x, [0.5, 0.25], atol=1e-6)


def test_through_statsmodels_with_bounds(recwarn):
    from statsmodels.discrete.discrete_model import Poisson

    t = np.linspace(0, 2, 50)
    model = Poisson(np.round(np.exp(1 + t)), np.column_stack([t**0, t]))
    recwarn.clear()
    fit = model.fit(
        [0, 0], method="minimize", min_method=scipy_local_method, bounds=[(0, 5), (0, 0.5)], disp=0
    )
    assert fit.params[1] == 0.5
    assert not [each for each in recwarn if "hybridcg" in str(each.message)]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_lmfit_goes_on_past_nan_but_not_from_it():
    def fit(start):
        fitter = lmfit.Minimizer(
            lambda p: np.sqrt([p["a"], p["a"]]) - 2, lmfit.create_params(a=start)
        )
        return fitter.scalar_minimize(method=scipy_method, options={"rng": 0})

    assert fit(1).params["a"].value == pytest.approx(4)
    with pytest.raises(ValueError, match="NaN"):
        fit(-1)


@on_linux
def test_a_checkpoint_behind_a_link_is_the_file_that_was_checked(tmp_path):
    (tmp_path / "far/inner").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "far/inner")
    (tmp_path / "out.hcg").write_text("precious")
    result = hybridcg.minimize_local(rosenbrock, START, checkpoint=f"{tmp_path}/link/../out.hcg")
    assert (tmp_path / "out.hcg").read_text() == "precious"
    assert hybridcg.load(tmp_path / "far/out.hcg").fun == result.fun
