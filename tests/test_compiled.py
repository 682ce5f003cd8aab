"""Compiled objectives from numba, ctypes, cffi and SciPy, each through the real library."""

import ctypes
import importlib.machinery
import importlib.util
import pickle
import re
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from ctypes import CFUNCTYPE, POINTER, c_double, c_float, c_int, c_int64, c_void_p
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cffi
import numba
import numpy as np
import pytest
from numba import types
from scipy import LowLevelCallable

import hybridcg
from hybridcg._inputs.compiled import as_native

DOUBLES = POINTER(c_double)
NUMBA_DOUBLES = types.CPointer(types.float64)
CTYPES_ARGUMENTS = {
    "plain": [c_int, DOUBLES],
    "with_data": [c_int, DOUBLES, c_void_p],
    "with_gradient": [c_int64, DOUBLES, DOUBLES, c_void_p],
}
FORMS = list(CTYPES_ARGUMENTS)
DECLARATIONS = """
double plain(int n, double *x);
double with_data(int n, double *x, void *data);
double with_gradient(int64_t n, const double *x, double *gradient, void *data);
double overwriting(int n, double *x);
double waiting(int n, double *x, void *data);
double wrong(double x);
"""
SOURCE = """
#include <stdint.h>
#include <time.h>
double with_gradient(int64_t n, const double *x, double *gradient, void *data) {
    double centre = data ? *(double *) data : 1, total = 0;
    for (int64_t i = 0; i < n; i++) {
        total += (x[i] - centre) * (x[i] - centre);
        if (gradient) gradient[i] = 2 * (x[i] - centre);
    }
    return total;
}
double with_data(int n, double *x, void *data) { return with_gradient(n, x, 0, data); }
double plain(int n, double *x) { return with_gradient(n, x, 0, 0); }
double overwriting(int n, double *x) {
    double value = plain(n, x);
    for (int i = 0; i < n; i++) x[i] = -1e9;
    return value;
}
/* Announces itself, then waits for an answer that only a thread with the GIL can give. */
double waiting(int n, double *x, void *data) {
    volatile int *flags = data;
    time_t start = time(0);
    flags[0] = 1;
    while (!flags[1] && time(0) - start < 20) {}
    return flags[1];
}
double wrong(double x) { return x; }
"""


@pytest.fixture(scope="module")
def module(tmp_path_factory: pytest.TempPathFactory) -> ModuleType:
    """SOURCE as an extension module built by cffi."""
    ffi = cffi.FFI()
    ffi.cdef(DECLARATIONS)
    ffi.set_source("objectives", SOURCE)
    folder = str(tmp_path_factory.mktemp("objectives"))
    ffi.compile(folder)
    spec = importlib.machinery.PathFinder.find_spec("objectives", [folder])
    built = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(built)
    return built


def through_ctypes(module: ModuleType, name: str, form: str | None = None) -> Any:
    address = int(module.ffi.cast("uintptr_t", module.ffi.addressof(module.lib, name)))
    return CFUNCTYPE(c_double, *CTYPES_ARGUMENTS[form or name])(address)


def through_cffi(module: ModuleType, name: str) -> Any:
    return module.ffi.addressof(module.lib, name)


def numba_plain(n, x):
    total = 0.0
    for i in range(n):
        total += (x[i] - 1) * (x[i] - 1)
    return total


numba_value = numba.njit(numba_plain)


def numba_with_data(n, x, data):
    return numba_value(n, x)


def numba_with_gradient(n, x, gradient, data):
    if numba.carray(gradient, n).ctypes.data != 0:
        for i in range(n):
            gradient[i] = 2 * (x[i] - 1)
    return numba_value(n, x)


@cache
def through_numba(_: ModuleType, form: str) -> Any:
    function, arguments = {
        "plain": (numba_plain, [types.intc, NUMBA_DOUBLES]),
        "with_data": (numba_with_data, [types.intc, NUMBA_DOUBLES, types.voidptr]),
        "with_gradient": (
            numba_with_gradient,
            [types.int64, NUMBA_DOUBLES, NUMBA_DOUBLES, types.voidptr],
        ),
    }[form]
    return numba.cfunc(types.float64(*arguments))(function)


ROUTES: dict[str, Callable[[ModuleType, str], Any]] = {
    "ctypes": through_ctypes,
    "numba": through_numba,
    "scipy over numba": lambda module, name: LowLevelCallable(through_numba(module, name).ctypes),
    "cffi pointer": through_cffi,
    "cffi library": lambda module, name: getattr(module.lib, name),
    "scipy over ctypes": lambda module, name: LowLevelCallable(through_ctypes(module, name)),
    "scipy over cffi": lambda module, name: LowLevelCallable(through_cffi(module, name)),
}


def in_python(x: np.ndarray) -> float:
    return numba_plain(len(x), x)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("route", ROUTES)
def test_every_route_solves(module: ModuleType, route: str, form: str) -> None:
    fun = ROUTES[route](module, form)
    assert as_native(fun)([2, 4]) == 10
    result = hybridcg.minimize(fun, bounds=[(-3, 3)] * 3, rng=1, max_evals=500)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert result.njev == 0
    if form == "with_gradient":
        result = hybridcg.minimize_local(fun, [3, -2, 0], jac=True)
        np.testing.assert_allclose(result.x, 1, atol=1e-12)
        assert result.njev > 0
    else:
        with pytest.raises(ValueError, match="signature has a gradient"):
            hybridcg.minimize_local(fun, [0.0], jac=True)


@pytest.mark.parametrize("form", ["with_data", "with_gradient"])
def test_user_data_arrives(module: ModuleType, form: str) -> None:
    from_ctypes, from_cffi = c_double(2.5), module.ffi.new("double *", 2.5)
    for fun in (
        LowLevelCallable(
            through_ctypes(module, form), ctypes.cast(ctypes.pointer(from_ctypes), c_void_p)
        ),
        LowLevelCallable(through_cffi(module, form), module.ffi.cast("void *", from_cffi)),
    ):
        np.testing.assert_allclose(hybridcg.minimize_local(fun, [0, 0]).x, 2.5, atol=1e-6)


@pytest.mark.parametrize(
    "signature",
    [
        "double (int64_t, double const *, double *, void *)",  # as Cython writes it
        "double (long long, const double*, double*, void*)",
        "double(npy_int64, double *, double *, void *)",
    ],
)
def test_equivalent_spellings(module: ModuleType, signature: str) -> None:
    fun = LowLevelCallable(through_ctypes(module, "with_gradient"), signature=signature)
    assert as_native(fun).has_gradient


def test_ndpointer_counts_as_a_pointer_to_double(module: ModuleType) -> None:
    fun = through_ctypes(module, "plain")
    fun.argtypes = [c_int, np.ctypeslib.ndpointer(np.float64)]
    assert as_native(fun)([3]) == 4
    fun.argtypes = [c_int, np.ctypeslib.ndpointer(np.float32)]
    with pytest.raises(TypeError, match="must be one of"):
        as_native(fun)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda module: module.lib.wrong, "double (double)"),
        (lambda module: LowLevelCallable(through_cffi(module, "wrong")), "double (double)"),
        (lambda module: module.ffi.new("double *"), "double *"),
        (lambda _: CFUNCTYPE(c_float, c_int, DOUBLES)(1), "float (int, double *)"),
        (lambda _: CFUNCTYPE(None, c_int, DOUBLES)(1), "void (int, double *)"),
        (lambda _: CFUNCTYPE(c_double, c_int, POINTER(c_float))(1), "double (int, float *)"),
        (lambda _: CFUNCTYPE(c_double, c_int64, DOUBLES)(1), "long, double *)"),
        (
            lambda _: CFUNCTYPE(c_double, c_int, DOUBLES, DOUBLES, c_void_p)(1),
            "double (int, double *, double *, void *)",
        ),
        (lambda _: numba.cfunc("float64(float64)")(lambda x: x), "double (double)"),
        (lambda _: numba.cfunc("float64(float64[:])")(lambda x: x[0]), "float64"),
    ],
)
def test_wrong_signature_is_refused_by_name(module: ModuleType, make: Any, named: str) -> None:
    with pytest.raises(TypeError) as caught:
        hybridcg.minimize(make(module), [0.0])
    given, accepted = str(caught.value).split("must be one of")
    assert named in given
    assert "'double (int, double *, void *)'" in accepted
    assert "'double (int64_t, const double *, double *, void *)'" in accepted


def test_unusable_ctypes_functions_are_refused(module: ModuleType) -> None:
    with pytest.raises(ValueError, match="NULL"):
        as_native(CFUNCTYPE(c_double, c_int, DOUBLES)())
    with pytest.raises(TypeError, match="without the GIL"):
        as_native(ctypes.PYFUNCTYPE(c_double, c_int, DOUBLES)(1))
    undeclared = ctypes.CDLL(module.__file__).PyInit_objectives
    with pytest.raises(TypeError, match="set argtypes"):
        as_native(undeclared)


@pytest.mark.parametrize("n", [3, 512, 513])  # the copy moves to the heap above 512
def test_overwriting_x_changes_nothing(module: ModuleType, n: int) -> None:
    x0 = np.linspace(-2, 3, n)
    clean = hybridcg.minimize_local(module.lib.plain, x0, max_evals=3000)
    dirty = hybridcg.minimize_local(module.lib.overwriting, x0, max_evals=3000)
    assert (dirty.x.tolist(), dirty.fun, dirty.nfev) == (clean.x.tolist(), clean.fun, clean.nfev)
    assert as_native(module.lib.overwriting)(x0) == pytest.approx(in_python(x0))
    assert x0[0] == -2


@pytest.mark.parametrize("workers", [None, map])
def test_the_gil_is_released(module: ModuleType, workers: Any) -> None:
    flags = module.ffi.new("int[2]")
    fun = LowLevelCallable(through_cffi(module, "waiting"), module.ffi.cast("void *", flags))
    finished = threading.Event()

    def answer() -> None:
        while not flags[0] and not finished.wait(0.001):
            pass
        flags[1] = 1

    thread = threading.Thread(target=answer)
    thread.start()
    try:
        assert hybridcg.minimize_local(fun, [0.0], max_evals=1, workers=workers).fun == 1
    finally:
        finished.set()
        thread.join()


def test_the_solver_does_not_go_through_python(module: ModuleType) -> None:
    class Uncallable(type(as_native(module.lib.plain))):
        def __call__(self, x: Any) -> float:
            raise AssertionError("called through Python")

    address = ctypes.cast(through_ctypes(module, "plain"), c_void_p).value
    assert hybridcg.minimize_local(Uncallable(address, 0, 2, None), [3, 4]).success


def test_python_gradient_with_a_compiled_value(module: ModuleType) -> None:
    result = hybridcg.minimize_local(module.lib.plain, [3, 4], jac=lambda x: 2 * (x - 1))
    np.testing.assert_allclose(result.x, 1, atol=1e-12)
    assert result.njev > 0


def test_threads_give_the_serial_run(module: ModuleType) -> None:
    solve = partial(hybridcg.minimize, module.lib.plain, bounds=[(-3, 3)] * 3, rng=2, max_evals=200)
    with ThreadPoolExecutor(2) as pool:
        assert solve(workers=pool).x.tolist() == solve().x.tolist()


def test_an_address_is_not_sent_to_another_process(module: ModuleType) -> None:
    with pytest.raises(TypeError, match="ThreadPoolExecutor"):
        pickle.dumps(as_native(module.lib.plain))


@pytest.mark.parametrize("x", [[], 1.0, [[1.0, 2.0]]])
def test_a_call_from_python_needs_a_vector(module: ModuleType, x: Any) -> None:
    with pytest.raises(ValueError, match="flat array"):
        as_native(module.lib.plain)(x)


def test_other_objects_are_left_alone() -> None:
    problem = hybridcg.problems.get("sphere", 2)
    for fun in (in_python, problem, problem.gradient, partial(in_python), sum, numba_value, None):
        assert as_native(fun) is fun


def test_no_library_is_imported() -> None:
    code = """
import functools, sys, hybridcg
hybridcg.minimize_local(functools.partial(lambda x: x @ x), [1.0])
print(sorted({"numba", "cffi", "_cffi_backend", "scipy"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_manuals_examples() -> None:
    manual = (Path(__file__).parents[1] / "docs" / "embedding.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", manual.split("## From Cython")[0], re.DOTALL)
    assert len(examples) == 2
    names: dict[str, Any] = {}
    for example in examples:
        exec(example, names)
        np.testing.assert_allclose(names["result"].x, names["centre"], atol=1e-6)
