"""Recognises objectives that are already compiled.

An object of numba, ctypes, cffi or SciPy can only exist once its library has been imported, so
the libraries are looked up in `sys.modules` and never imported here.
"""

import re
import struct
import sys
from _thread import allocate_lock
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any, NamedTuple

from hybridcg._core.base.native import NativeFunction

_SIGNATURES = (
    "double (int, double *)",
    "double (int, double *, void *)",
    "double (int64_t, const double *, double *, void *)",
)
_CURVE = "void (int64_t, const double *, const double *, double *)"

# Each spelling of a signed integer, with the `struct` code that gives its size on this platform.
_INTEGER_CODES = {
    **dict.fromkeys(["int", "int32_t", "npy_int32"], "i"),
    **dict.fromkeys(["long", "longint"], "l"),
    **dict.fromkeys(["longlong", "longlongint", "PY_LONG_LONG", "int64_t", "npy_int64"], "q"),
    **dict.fromkeys(["ssize_t", "Py_ssize_t", "ptrdiff_t", "intptr_t", "npy_intp"], "n"),
}


class _Pointer(NamedTuple):
    signature: str
    address: int
    data: int = 0
    needs_gil: bool = False


def as_native(fun: Any) -> Any:
    """Return a NativeFunction for a compiled objective, and anything else unchanged."""
    if type(fun) is FunctionType or isinstance(fun, NativeFunction):
        return fun
    pointer = _pointer_to(fun)
    if pointer is None:
        return fun
    types = _types_in(pointer.signature)
    if types not in _ACCEPTED_TYPES:
        raise TypeError(
            f"the compiled objective has the signature {pointer.signature!r}; it must be one of "
            + ", ".join(map(repr, _SIGNATURES))
        )
    from hybridcg._core.python.foreign import ForeignFunction

    return ForeignFunction(pointer.address, pointer.data, len(types) - 1, fun, pointer.needs_gil)


def address_of_curve(model: Any) -> int | None:
    """Of a compiled model for many fits; None for any other."""
    pointer = _pointer_to(model)
    if pointer is None:
        return None
    if _types_in(pointer.signature) != _types_in(_CURVE) or not pointer.address:
        raise TypeError(
            f"the compiled model has the signature {pointer.signature!r}; it must be {_CURVE!r}, "
            "for the number of points, xdata, the parameters and the values to write"
        )
    if pointer.needs_gil:
        raise TypeError("a compiled model runs without the GIL; pass it by ctypes, cffi or numba")
    return pointer.address


def _pointer_to(fun: Any) -> _Pointer | None:
    return _from_ctypes(fun) or _from_numba(fun) or _from_scipy(fun) or _from_cffi(fun)


class _Hook:
    """numba, ctypes and cffi cannot raise through C. They report to `sys.unraisablehook` and return
    0, which would pass for a value."""

    lock = allocate_lock()

    def __init__(self) -> None:
        self.previous, self.users = sys.unraisablehook, 0

    def __call__(self, report: Any) -> None:
        from hybridcg._core.python.foreign import claim_error

        source = f"{report.err_msg} {report.object if isinstance(report.object, str) else ''}"
        is_from_callback = re.search(r"(ctypes|cffi) callback|<numba\.", source)
        if not (is_from_callback and claim_error(report.exc_value)):
            self.previous(report)


@contextmanager
def catching_swallowed_errors() -> Iterator[None]:
    with _Hook.lock:
        hook = sys.unraisablehook if isinstance(sys.unraisablehook, _Hook) else _Hook()
        hook.users += 1
        sys.unraisablehook = hook
    try:
        yield
    finally:
        with _Hook.lock:
            hook.users -= 1
            if hook.users == 0 and sys.unraisablehook is hook:
                sys.unraisablehook = hook.previous


def _types_in(signature: str) -> list[str]:
    """The returned type and the arguments' types, in one spelling."""
    bare = re.sub(r"\bconst\b|\s|\)\s*$", "", signature)
    return [
        f"int{8 * struct.calcsize(_INTEGER_CODES[name])}" if name in _INTEGER_CODES else name
        for name in re.split(r"[(,]", bare)
    ]


_ACCEPTED_TYPES = [_types_in(signature) for signature in _SIGNATURES]


def _is_instance(fun: Any, module: str, name: str) -> bool:
    return isinstance(fun, getattr(sys.modules.get(module), name, ()))


def _from_ctypes(fun: Any) -> _Pointer | None:
    if not _is_instance(fun, "ctypes", "_CFuncPtr"):
        return None
    ctypes = sys.modules["ctypes"]
    if fun._flags_ & ctypes._FUNCFLAG_PYTHONAPI:
        raise TypeError(
            "a compiled objective runs without the GIL; use ctypes.CDLL or CFUNCTYPE, "
            "not PyDLL or PYFUNCTYPE"
        )
    if fun.argtypes is None:
        raise TypeError(
            "set argtypes and restype on the ctypes function, to one of "
            + ", ".join(map(repr, _SIGNATURES))
        )
    arguments = ", ".join(map(_spell_ctype, fun.argtypes))
    address = ctypes.cast(fun, ctypes.c_void_p).value or 0
    return _Pointer(f"{_spell_ctype(fun.restype)} ({arguments})", address)


def _spell_ctype(kind: Any) -> str:
    ctypes = sys.modules["ctypes"]
    if kind is None:
        return "void"
    if kind is ctypes.c_void_p:
        return "void *"
    if isinstance(kind, type) and issubclass(kind, ctypes._Pointer):
        return f"{_spell_ctype(vars(kind).get('_type_'))} *"
    if getattr(kind, "_dtype_", None) == "float64":  # from numpy.ctypeslib.ndpointer
        return "double *"
    return str(getattr(kind, "__name__", kind)).removeprefix("c_")


def _from_numba(fun: Any) -> _Pointer | None:
    if not _is_instance(fun, "numba.core.ccallback", "CFunc"):
        return None
    try:
        return _from_ctypes(fun.ctypes)
    except TypeError:  # a type that C cannot express, such as float64[:]
        return _Pointer(str(getattr(fun, "_sig", fun)), fun.address)


def _from_scipy(fun: Any) -> _Pointer | None:
    if not _is_instance(fun, "scipy._lib._ccallback", "LowLevelCallable"):
        return None
    from hybridcg._core.python.foreign import open_capsule

    # SciPy's own C code finds the capsule here. Its context is the user's data.
    address, data = open_capsule(tuple.__getitem__(fun, 0))
    # SciPy calls with the GIL, and a bare capsule, as from Cython, does not say if it needs that.
    needs_gil = type(fun.function).__name__ == "PyCapsule" or (
        _is_instance(fun.function, "ctypes", "_CFuncPtr")
        and bool(fun.function._flags_ & sys.modules["ctypes"]._FUNCFLAG_PYTHONAPI)
    )
    return _Pointer(fun.signature or "", address, data, needs_gil)


def _from_cffi(fun: Any) -> _Pointer | None:
    library = getattr(fun, "__self__", None)
    is_in_library = _is_instance(library, "_cffi_backend", "Lib")  # built by ffi.compile()
    if not is_in_library and not _is_instance(fun, "_cffi_backend", "_CDataBase"):
        return None
    ffi = sys.modules["_cffi_backend"].FFI()
    if is_in_library:
        fun = ffi.addressof(library, fun.__name__)
    kind = ffi.typeof(fun)
    if kind.kind != "function":
        return _Pointer(kind.cname, 0)
    return _Pointer(kind.cname.replace("(*)", " ", 1), int(ffi.cast("uintptr_t", fun)))
