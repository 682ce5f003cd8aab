"""Reads what an objective returned, when it is not already a float or a float vector."""

import reprlib
from typing import Any

import numpy as np

from hybridcg._results.result import Vector

# In a batch's answers, stands for a point that a failure kept from being evaluated.
SKIPPED = object()
# And for one whose call raised.
FAILED = float("nan")


def _describe(value: object) -> str:
    return f"{type(value).__name__} {reprlib.repr(value)}"


def as_value(value: Any) -> float:
    if value is None:
        raise TypeError("the objective returned None; it must return a number (missing `return`?)")
    if isinstance(value, tuple) and len(value) == 2 and np.ndim(value[1]) > 0:
        raise TypeError(
            "the objective returned a tuple of length 2; if that is (value, gradient), "
            "pass jac=True"
        )
    if isinstance(value, np.ndarray | list | tuple) or getattr(value, "ndim", 0) > 0:
        array = np.asanyarray(value, dtype=object if isinstance(value, list | tuple) else None)
        if array.size != 1:
            raise ValueError(
                f"the objective returned {array.size} values (shape {array.shape}); it must "
                "return one number, such as a sum of squares"
            )
        value = array.ravel()[0]
    if value is np.ma.masked:
        return np.nan
    if isinstance(value, complex | np.complexfloating):
        raise TypeError(f"the objective returned a complex number, {value}; it must be real")
    if isinstance(value, str | bytes) or not hasattr(value, "__float__"):
        raise TypeError(f"the objective returned {_describe(value)}; it must return a number")
    try:
        return float(value)
    except OverflowError:  # an integer beyond the range of floats
        return np.inf if value > 0 else -np.inf


def as_pair(answer: Any) -> tuple[Any, Any]:
    if isinstance(answer, tuple | list) and len(answer) == 2:
        return answer[0], answer[1]
    raise TypeError(
        f"with jac=True the objective must return (value, gradient), not {_describe(answer)}"
    )


def as_gradient(gradient: Any, n: int) -> Vector:
    array = np.asarray(gradient)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"jac gave {_describe(gradient)}; the gradient must be {n} real numbers")
    if array.size != n or array.squeeze().ndim > 1:
        raise ValueError(
            f"jac gave a gradient of length {array.size} (shape {array.shape}), "
            f"but x has length {n}"
        )
    return np.array(array, np.float64).reshape(n)
