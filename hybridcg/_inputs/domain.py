"""Puts x0, bounds, region and integrality in the form that the core reads and checks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcg._core.python.limits import MAX_VARIABLES
from hybridcg._inputs.variables import Variable
from hybridcg._results.evaluations import Vector

# A box has shape (2, n): the lower ends, then the upper ends.
Box = Vector


def real_array(value: Any, name: str, expected: str, for_none: Any = np.nan) -> Vector:
    try:
        array: NDArray[Any] = np.asanyarray(value)
        if type(array) is not np.ndarray:  # what is masked counts as None
            array = np.asarray(np.where(np.ma.getmask(array), np.array(None), array))
        if array.dtype.kind == "O" and array.shape[-1:] == np.shape(for_none):
            array = np.where(np.equal(array, np.array(None)), for_none, array)
        if array.dtype.kind in "fiubO":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be {expected}, not {value!r:.80}")


def read_start(x0: Any) -> Vector:
    if hasattr(x0, "lb"):
        raise TypeError("x0 must be a point; pass a Bounds object as bounds=")
    if isinstance(x0, Mapping):
        raise TypeError("x0 is a dict, so bounds must be a dict of the named variables too")
    start = real_array(x0, "x0", "a real number or a flat sequence of them")
    if start.ndim > 1:
        if start.shape[1:] == (2,):
            mend = "if these are (low, high) pairs, pass them as bounds="
        else:
            mend = "flatten it with ravel()"
        raise ValueError(f"x0 must be one-dimensional, but has shape {start.shape}; {mend}")
    _check_size(start.size, "x0")
    return np.array(start, ndmin=1)


def _check_size(n: int, name: str) -> None:
    if n == 0:
        raise ValueError(f"{name} is empty; there must be at least one variable")
    if n > MAX_VARIABLES:
        raise ValueError(f"{name} has {n:,} variables; the limit is {MAX_VARIABLES:,}")


def _as_pairs(value: Any, name: str) -> tuple[Vector, bool]:
    """Return (low, high) rows, and whether a single row is meant for every variable."""
    expected = "a sequence of (low, high) pairs"
    if type(value) is not np.ndarray and hasattr(value, "lb") and hasattr(value, "ub"):
        ends = np.broadcast_arrays(np.atleast_1d(value.lb), np.atleast_1d(value.ub))
        return _as_pairs(np.stack(ends, axis=-1), name)[0], len(ends[0]) == 1
    listed = value[:1] if isinstance(value, list | tuple) else [value]
    if any(isinstance(each, Variable) for each in listed):
        raise TypeError("a Real, an Integer or a Choice needs a name; give bounds as a dict")
    pairs = real_array(value, name, expected, (-np.inf, np.inf))
    if pairs.shape[1:] == (2, 1):  # SciPy takes each end as an array of one
        pairs = pairs[..., 0]
    is_shared = pairs.shape == (2,)
    if is_shared:
        pairs = pairs.reshape(1, 2)
    elif pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        mend = "; for separate arrays use list(zip(lower, upper))" if pairs.ndim == 2 else ""
        raise ValueError(f"{name} must be {expected}, but has shape {pairs.shape}{mend}")
    _check_size(len(pairs), name)
    return pairs, is_shared


def read_box(value: Any, name: str, n: int | None, counted_from: str) -> Box:
    if hasattr(value, "__next__"):
        value = list(value)
    pairs, is_shared = _as_pairs(value, name)
    if n is not None and len(pairs) != n:
        if not is_shared:
            raise ValueError(
                f"{name} has length {len(pairs)}, but {counted_from} has {n} variables; "
                "give one (low, high) pair for each"
            )
        pairs = np.broadcast_to(pairs, (n, 2))
    return pairs.T.copy()


def read_integrality(value: Any, n: int) -> NDArray[np.bool_] | None:
    flags = np.asarray(value)
    if flags.dtype.kind not in "biuf" or not np.isin(flags, (0, 1)).all():
        raise TypeError(f"integrality must be True or False for each variable, not {value!r:.80}")
    if flags.shape not in ((), (1,), (n,)):
        raise ValueError(f"integrality has shape {flags.shape}, but there are {n} variables")
    is_whole = np.array(np.broadcast_to(flags, n), bool)
    return is_whole if is_whole.any() else None
