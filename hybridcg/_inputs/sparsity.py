"""Reads which entries of a Jacobian may be other than zero."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridcg._inputs.returns import as_sparse_rows


class Sparsity(NamedTuple):
    starts: NDArray[np.int64]
    columns: NDArray[np.int64]


def _name(which: int) -> str:
    return "jac_sparsity" if which < 0 else f"the finite_diff_jac_sparsity of constraint {which}"


def sparsity_of(matrix: NDArray[Any]) -> Sparsity:
    rows, columns = matrix.nonzero()
    starts = rows.searchsorted(np.arange(len(matrix) + 1))
    return Sparsity(starts.astype(np.int64), columns.astype(np.int64))


def read_sparsity(given: Any, n: int, which: int) -> Sparsity:
    """Of constraint number `which`, or the residuals for -1. An entry that a sparse matrix stores
    counts even if it is zero, as in a Jacobian that was taken at one point."""
    matrix = given if hasattr(given, "tocsr") else np.atleast_2d(given)
    if matrix.dtype.kind not in "fiub":
        raise TypeError(f"{_name(which)} must be an array or a sparse matrix, not {given!r:.80}")
    if len(matrix.shape) != 2 or matrix.shape[1] != n:
        raise ValueError(f"{_name(which)} has shape {matrix.shape}, but x has length {n}")
    if hasattr(matrix, "tocsr"):
        rows = as_sparse_rows(matrix, f"{_name(which)} is")
        return Sparsity(rows.starts.copy(), rows.columns[: rows.starts[-1]].copy())
    return sparsity_of(matrix)


def count_rows(sparsity: Sparsity | None) -> int | None:
    return None if sparsity is None else len(sparsity.starts) - 1


def check_rows(sparsity: Sparsity, count: int, which: int) -> None:
    if (rows := count_rows(sparsity)) != count:
        raise ValueError(f"{_name(which)} has {rows} rows, but its function gave {count} values")


def stack_sparsities(constraints: Sequence[Any], sizes: Sequence[int]) -> Sparsity | None:
    """None unless every one has a sparsity or a jac. The latter get empty rows."""
    given = [each.sparsity for each in constraints if each.jac is None]
    for each, size in zip(constraints, sizes, strict=True):
        if each.sparsity is not None:
            check_rows(each.sparsity, size, each.number)
    if not given or any(each is None for each in given):
        return None
    lengths = [
        np.zeros(size, np.int64) if each.sparsity is None else np.diff(each.sparsity.starts)
        for each, size in zip(constraints, sizes, strict=True)
    ]
    starts = np.concatenate([[0], *lengths]).cumsum(dtype=np.int64)
    return Sparsity(starts, np.concatenate([each.columns for each in given]))
