"""Reads what an objective returned, when it is not already a float or a float vector."""

import reprlib
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridcg._results.evaluations import Vector

# In a batch's answers, stands for a point whose call raised.
FAILED = float("nan")


class Answer(NamedTuple):
    """Of the objective, then of each nonlinear constraint, with each part `detached` or read at
    once. None for a derivative not found."""

    values: list[Any]
    derivatives: list[Any]


def _describe(value: object) -> str:
    return f"{type(value).__name__} {reprlib.repr(value)}"


def without_graph(answer: Any) -> Any:
    """NumPy cannot read a PyTorch tensor that carries its graph, or lies on another device."""
    if not (hasattr(answer, "detach") and hasattr(answer, "cpu")):
        return answer
    tensor = answer.detach().cpu()
    return (tensor.double() if tensor.is_floating_point() else tensor).numpy()


def detached(answer: Any) -> Any:
    """The numbers alone, in memory that the next call cannot fill anew and that pickles anywhere.
    What holds none is left for the readers below to explain."""
    if answer is None or isinstance(answer, float | int | complex | str | np.generic | Answer):
        return answer
    if isinstance(answer, tuple | list):
        return (tuple if isinstance(answer, tuple) else list)(map(detached, answer))
    answer = without_graph(answer)
    if isinstance(answer, np.ndarray) or hasattr(answer, "toarray"):
        return answer.copy()
    with suppress(TypeError, ValueError, OverflowError):
        if hasattr(answer, "__array__") or hasattr(answer, "__len__"):
            array = np.asarray(answer)
            return answer if array.dtype.kind == "O" and array.ndim == 0 else array.copy()
        return float(answer)
    return answer


def as_value(value: Any) -> float:
    value = without_graph(value)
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
    array = np.asarray(without_graph(gradient))
    if array.dtype.kind not in "fiub":
        raise TypeError(f"jac gave {_describe(gradient)}; the gradient must be {n} real numbers")
    if array.size != n or array.squeeze().ndim > 1:
        raise ValueError(
            f"jac gave a gradient of length {array.size} (shape {array.shape}), "
            f"but x has length {n}"
        )
    return np.array(array, np.float64).reshape(n)


def _name(which: int) -> str:
    return "the residual function" if which < 0 else f"constraint {which}"


def as_vector(answer: Any, which: int, count: int | None) -> Vector:
    """Of constraint number `which`, or the residuals for -1. Complex ones count as two each."""
    if isinstance(answer, np.ma.MaskedArray):
        answer = answer.compressed() if which < 0 else np.ma.filled(answer.astype(float), np.nan)
    try:
        array = np.asarray(without_graph(answer))
        if array.dtype.kind == "O" and all(hasattr(each, "__float__") for each in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in ("fiuc" if which < 0 else "fiu"):
        hint = "; return a margin, not a comparison" if array.dtype.kind == "b" else ""
        raise TypeError(f"{_name(which)} returned {_describe(answer)}, not real numbers{hint}")
    if array.ndim > 1 and array.size != max(array.shape):
        raise ValueError(
            f"{_name(which)} returned shape {array.shape}, not a vector. Has a column met a row, "
            "as in (m, 1) - (m,)? If the shape is meant, return its ravel()"
        )
    if array.dtype.kind == "c":
        array = np.concatenate([array.real.ravel(), array.imag.ravel()])
    if which < 0 and array.size == 0:
        raise ValueError("the residual function returned no residuals")
    if count is not None and array.size != count:
        if array.size == 1 and not np.isfinite(array).all():
            return np.full(count, np.nan)  # one NaN says that all are undefined
        raise ValueError(
            f"{_name(which)} returned {array.size} values, but {count} at the first point; their "
            "number must not change"
        )
    return np.array(array, np.float64, order="C").reshape(-1)


class SparseRows(NamedTuple):
    starts: NDArray[np.int64]
    columns: NDArray[np.int64]  # ascending within a row
    entries: Vector


def as_sparse_rows(answer: Any, source: str) -> SparseRows:
    matrix = answer.tocsr()
    starts, columns = (np.ascontiguousarray(a, np.int64) for a in (matrix.indptr, matrix.indices))
    # SciPy does not check the arrays that a matrix is made from.
    is_sound = starts[0] == 0 and (np.diff(starts) >= 0).all() and starts[-1] <= len(columns)
    if not (is_sound and columns[: starts[-1]].view(np.uint64).max(initial=0) < matrix.shape[1]):
        raise ValueError(f"{source} a sparse matrix with impossible indices")
    if not matrix.has_canonical_format:
        (matrix := matrix.copy()).sum_duplicates()
        starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    return SparseRows(starts, columns, np.ascontiguousarray(matrix.data, np.float64))


def as_jacobian(answer: Any, which: int, count: int, n: int) -> Vector | SparseRows:
    is_sparse = hasattr(answer, "tocsr") and answer.dtype.kind != "c" and 1 not in (count, n)
    array = answer
    if not is_sparse:
        array = np.asarray(
            answer.toarray() if hasattr(answer, "toarray") else without_graph(answer)
        )
    if array.dtype.kind == "c" and which < 0:
        array = np.concatenate([array.real, array.imag])
    if array.dtype.kind not in "fiub":
        raise TypeError(f"the jac of {_name(which)} gave {_describe(answer)}, not real numbers")
    if array.shape != (count, n) and not (array.size == count * n and 1 in (count, n)):
        raise ValueError(f"the jac of {_name(which)} gave shape {array.shape}, not {(count, n)}")
    if is_sparse:
        return as_sparse_rows(answer, f"the jac of {_name(which)} gave")
    return np.ascontiguousarray(array, np.float64).reshape(count, n)
