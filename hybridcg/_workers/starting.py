"""Starts a worker process in the way that is safe here."""

import contextvars
import ctypes
import multiprocessing
import os
import pickle
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from hybridcg._workers.calls import pickle_with_closures
from hybridcg._workers.settings import apply_settings, read_settings

_SOFT_PAUSE = 1  # omp_pause_soft
# Threads that no objective hands work to: an allocator's, and those of a notebook's sockets. The
# last are nameless ones from before PyTorch renamed the main thread.
_BYSTANDERS = ("jemalloc", "ZMQbg", "python")


def start_worker(
    serve: Callable[[Any, Any], None], function: Any, pipe: Any, may_fork: bool
) -> Any:
    """Return a process that runs ``serve(function, pipe)``."""
    # A forked worker inherits what cannot be pickled, so that is the default where it exists.
    default = "fork" if sys.platform == "linux" else "spawn"
    method = multiprocessing.get_start_method(allow_none=True) or default
    at_risk = _threads_at_risk() if method == "fork" else []
    if at_risk or (method == "fork" and (not may_fork or _numba_forbids_fork())):
        method = "spawn"
    try:
        pickled = b"" if method == "fork" else pickle_with_closures(function)
    except Exception as error:
        if not may_fork:
            raise RuntimeError(
                "a forked worker waited for ever on a thread that only this process has, and a "
                f"fresh one cannot be sent the objective ({error}); use threads as workers"
            ) from None
        if default != "fork":
            raise
        if at_risk:
            warnings.warn(
                f"the objective cannot be pickled ({error}), so its workers are forked. They will "
                f"hang if it needs the thread {at_risk[0]!r}; in that case use threads as workers",
                RuntimeWarning,
                stacklevel=1,
            )
        method = "fork"
    context: Any = multiprocessing.get_context(method)
    # Python ends a daemon at exit, and would wait for any other.
    with _as_no_daemon():
        if method == "fork":
            process = context.Process(target=serve, args=(function, pipe), daemon=True)
            _fork(process)
        else:
            arguments = (serve, pickled, read_settings(), pipe)
            process = context.Process(target=_unpickle, args=arguments, daemon=True)
            with _main_hidden():
                process.start()
    return process


def is_forked(process: Any) -> bool:
    return bool(process._start_method == "fork")


def _unpickle(
    serve: Callable[[Any, Any], None], pickled: bytes, settings: dict[str, Any], pipe: Any
) -> None:
    apply_settings(settings)
    serve(pickle.loads(pickled), pipe)


@contextmanager
def _as_no_daemon() -> Iterator[None]:
    """A daemon may have no children, lest it orphan them. Ours end with their parent."""
    settings = multiprocessing.current_process()._config  # type: ignore[attr-defined]
    was_daemon, settings["daemon"] = settings.get("daemon", False), False
    try:
        yield
    finally:
        settings["daemon"] = was_daemon


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A fresh interpreter would run the user's script again. It need not, if cloudpickle has sent
    the script's functions by value."""
    main = sys.modules["__main__"]
    if find_spec("cloudpickle") is not None:
        sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _numba_forbids_fork() -> bool:
    """Its OpenMP layer ends any forked child that uses it."""
    parallel = sys.modules.get("numba.np.ufunc.parallel")
    return getattr(parallel, "_threading_layer", None) == "omp"


def _threads_at_risk() -> list[str]:
    """The names of those that a library has started and named, as JAX and Polars do. A forked child
    has none of them, and waits for ever on what it hands them. BLAS and OpenMP leave theirs
    nameless."""
    names = []
    with suppress(OSError):
        own = {str(thread.native_id) for thread in threading.enumerate()}
        nameless = Path("/proc/self/comm").read_bytes()
        for task in Path("/proc/self/task").iterdir():
            with suppress(OSError):  # it has just ended
                name = (task / "comm").read_bytes()
                if task.name not in own and name != nameless:
                    names.append(name.decode(errors="replace").strip())
    return [name for name in names if not name.startswith(_BYSTANDERS)]


def _fork(process: Any) -> None:
    """GNU OpenMP keeps a team for each thread that has used it. A child has that thread's record of
    the team but not the team, and waits for it for ever."""
    if all(map(_dismisses_team, _gnu_openmp_libraries())):
        process.start()
        return
    errors: list[BaseException] = []

    def start() -> None:
        try:
            process.start()
        except BaseException as error:
            errors.append(error)

    fresh_thread = threading.Thread(target=contextvars.copy_context().run, args=(start,))
    fresh_thread.start()
    fresh_thread.join()
    if errors:
        raise errors[0]


def _gnu_openmp_libraries() -> set[str]:
    try:
        return set(re.findall(r"/.*/libgomp[^/\n]*", Path("/proc/self/maps").read_text()))
    except (OSError, ValueError):
        return set()


def _dismisses_team(library: str) -> bool:
    try:
        return bool(ctypes.CDLL(library, os.RTLD_NOLOAD).omp_pause_resource_all(_SOFT_PAUSE) == 0)
    except (OSError, AttributeError):  # before GCC 9
        return False
