"""Bounds as SciPy's fitting functions take them, (lower, upper), beside the pairs of `minimize`."""

from typing import Any

import numpy as np


def from_sides(lower: Any, upper: Any, n: int | None) -> Any:
    """Return pairs, or one bare pair for all variables."""
    if np.ndim(lower) == np.ndim(upper) == 0:
        return lower, upper
    try:
        size = max(np.size(lower), np.size(upper)) if n is None else n
        return np.column_stack([np.broadcast_to(lower, size), np.broadcast_to(upper, size)])
    except ValueError:
        raise ValueError(
            f"the lower and upper bounds have the shapes {np.shape(lower)} and {np.shape(upper)}"
            + ("" if n is None else f", but there are {n} parameters")
        ) from None


def as_pairs(bounds: Any, n: int | None) -> Any:
    """Tell the two forms apart by their shape, and at 2 × 2 by their types."""
    if bounds is None or hasattr(bounds, "lb") or not np.iterable(bounds):
        return bounds
    items = list(bounds)
    if len(items) != 2:
        return items
    first, second = items
    if not np.shape(first) == np.shape(second) == (2,):
        return from_sides(first, second, n)
    are_tuples = [isinstance(item, tuple) for item in items]
    sides = list(zip(first, second, strict=True))
    if isinstance(bounds, tuple) and not any(are_tuples):
        return sides
    if not isinstance(bounds, tuple | np.ndarray) and all(are_tuples):
        return items
    if not _is_valid(sides):
        return items
    if not _is_valid(items) or np.array_equal(sides, items):
        return sides
    pairs = [tuple(np.asarray(item).tolist()) for item in items]
    raise ValueError(
        f"these bounds can be read in two ways; write {pairs} for a (low, high) pair for each "
        f"variable, or {tuple(map(list, pairs))} for (lower, upper)"
    )


def _is_valid(pairs: list[Any]) -> bool:
    return all(low is None or high is None or low <= high for low, high in pairs)
