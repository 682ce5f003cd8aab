"""Checks x0, bounds and region, and puts them in the form that the core reads."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcg._core.python.bridge import MAX_VARIABLES, clean_box, first_fault
from hybridcg._results.result import Vector

# A box has shape (2, n): the lower ends, then the upper ends.
Box = Vector


def _real_array(value: Any, name: str, expected: str) -> Vector:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiubO":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be {expected}, not {value!r:.80}")


def read_start(x0: Any) -> Vector:
    if hasattr(x0, "lb"):
        raise TypeError("x0 must be a point; pass a Bounds object as bounds=")
    start = _real_array(x0, "x0", "a real number or a flat sequence of them")
    if start.ndim > 1:
        if start.shape[1:] == (2,):
            mend = "if these are (low, high) pairs, pass them as bounds="
        else:
            mend = "flatten it with ravel()"
        raise ValueError(f"x0 must be one-dimensional, but has shape {start.shape}; {mend}")
    _check_size(start.size, "x0")
    start = np.array(start, ndmin=1)
    if (i := first_fault(start, None)) >= 0:
        raise ValueError(f"x0[{i}] is {start[i]}; every coordinate of x0 must be finite")
    return start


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
    pairs = _real_array(value, name, expected)
    is_shared = pairs.shape == (2,)
    if is_shared:
        pairs = pairs.reshape(1, 2)
    elif pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        mend = "; for separate arrays use list(zip(lower, upper))" if pairs.ndim == 2 else ""
        raise ValueError(f"{name} must be {expected}, but has shape {pairs.shape}{mend}")
    _check_size(len(pairs), name)
    return pairs, is_shared


def read_box(value: Any, name: str, n: int | None, counted_from: str) -> Box:
    if (box := clean_box(value, n)) is not None:
        return box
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
    box = pairs.T.copy()
    if first_fault(None, box) < 0:
        return box

    # None was read as NaN above, but means no bound.
    typed = [value.lb, value.ub] if hasattr(value, "lb") else np.array(value, object).T
    for side, infinity in enumerate((-np.inf, np.inf)):
        is_none = np.array([end is None for end in np.ravel(typed[side])])
        box[side, np.broadcast_to(is_none, box[side].shape)] = infinity
    if (i := first_fault(None, box)) < 0:
        return box
    low, high = box[:, i]
    if low > high:
        mend = "the lower end exceeds the upper; swap them"
    else:
        mend = "it holds no finite number; write None or inf for a side without a bound"
    raise ValueError(f"{name}[{i}] is ({low}, {high}): {mend}")


def check_within(point: Vector, bounds: Box, name: str) -> None:
    if (i := first_fault(point, bounds)) >= 0:
        raise ValueError(
            f"{name}[{i}] = {point[i]} is outside bounds[{i}] = ({bounds[0, i]}, {bounds[1, i]}); "
            f"move {name} inside or widen the bounds"
        )


def check_region(region: Box, bounds: Box | None) -> None:
    usable = region[0] < region[1]
    if bounds is not None:
        overlap = np.maximum(region[0], bounds[0]) < np.minimum(region[1], bounds[1])
        usable = overlap | (bounds[0] == bounds[1])
    if not usable.all():
        i = int(np.argmin(usable))
        raise ValueError(
            f"region[{i}] = ({region[0, i]}, {region[1, i]}) leaves no room to search within the "
            "bounds; widen it (to fix a variable, use equal bounds)"
        )


def read_integrality(value: Any, n: int, bounds: Box | None) -> NDArray[np.bool_] | None:
    flags = np.asarray(value)
    if flags.dtype.kind not in "biuf" or not np.isin(flags, (0, 1)).all():
        raise TypeError(f"integrality must be True or False for each variable, not {value!r:.80}")
    if flags.shape not in ((), (1,), (n,)):
        raise ValueError(f"integrality has shape {flags.shape}, but there are {n} variables")
    is_whole = np.array(np.broadcast_to(flags, n), bool)
    if bounds is not None and (is_empty := is_whole & (np.ceil(bounds[0]) > bounds[1])).any():
        i = is_empty.argmax()
        raise ValueError(f"bounds[{i}] = ({bounds[0, i]}, {bounds[1, i]}) holds no whole number")
    return is_whole if is_whole.any() else None
