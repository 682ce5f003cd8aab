"""Reads constraints in SciPy's forms, without needing SciPy."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridcg._inputs.options import closest
from hybridcg._inputs.sparsity import Sparsity, count_rows, read_sparsity, sparsity_of
from hybridcg._results.evaluations import Vector

_KEYS = ("type", "fun", "jac", "args")
_LIMITS = {"eq": (0.0, 0.0), "ineq": (0.0, inf)}


class Nonlinear(NamedTuple):
    fun: Callable[..., Any]
    jac: Callable[..., Any] | None
    args: tuple[Any, ...]
    number: int  # its place in the user's list
    limits: Callable[[int], tuple[Any, Any]]  # for so many values
    has_equality: bool
    sparsity: Sparsity | None = None
    size: int | None = None  # if its limits or its sparsity tell


def told(x: Vector) -> Any:
    """Marks a function whose values come through an optimizer's `tell`."""
    raise TypeError("this function's values are told")


class Linear(NamedTuple):
    """Compressed rows."""

    starts: NDArray[np.int64]
    columns: NDArray[np.int64]
    entries: Vector
    lower: Vector
    upper: Vector
    is_kept: NDArray[np.bool_] | None


@dataclass(slots=True)
class Constraints:
    nonlinear: list[Nonlinear]
    linear: Linear | None
    linear_sizes: dict[int, int]  # by place in the user's list

    @property
    def has_equality(self) -> bool:
        linear = self.linear is not None and bool((self.linear.lower == self.linear.upper).any())
        return linear or any(each.has_equality for each in self.nonlinear)

    def parts(self, nonlinear_sizes: list[int]) -> tuple[tuple[int, int], ...]:
        """Each one's place in the user's list and its length, in the core's order."""
        numbers = (each.number for each in self.nonlinear)
        return (*zip(numbers, nonlinear_sizes, strict=True), *self.linear_sizes.items())


def read_constraints(given: Any, n: int) -> Constraints | None:
    if isinstance(given, Mapping):
        given = [given] if given else []
    elif hasattr(given, "lb") or not isinstance(given, Iterable) or isinstance(given, str):
        given = [given]
    nonlinear, linear = [], {}
    for number, each in enumerate(given):
        if isinstance(each, Mapping):
            nonlinear.append(_from_dict(each, number))
        elif hasattr(each, "lb") and hasattr(each, "A"):
            linear[number] = _from_linear(each, number, n)
        elif hasattr(each, "lb") and hasattr(each, "fun"):
            nonlinear.append(_from_nonlinear(each, number, n))
        else:
            hint = "; pass it as bounds=" if hasattr(each, "lb") else ""
            raise TypeError(
                f"constraint {number} must be a dict such as {{'type': 'ineq', 'fun': g}}, a "
                f"LinearConstraint or a NonlinearConstraint, not {each!r:.80}{hint}"
            )
    if not nonlinear and not linear:
        return None
    sizes = {number: len(each.lower) for number, each in linear.items()}
    return Constraints(nonlinear, _stack(list(linear.values())) if linear else None, sizes)


def _read_functions(fun: Any, jac: Any, number: int) -> tuple[Any, Any]:
    if not callable(fun):
        raise TypeError(f"the fun of constraint {number} must be callable, not {fun!r:.80}")
    if not (jac is None or callable(jac) or (isinstance(jac, str) and jac in _SCHEMES)):
        raise TypeError(f"the jac of constraint {number} must be callable, not {jac!r:.80}")
    return fun, jac if callable(jac) else None


_SCHEMES = ("2-point", "3-point", "cs")


def _from_dict(given: Mapping[str, Any], number: int) -> Nonlinear:
    # SciPy ignores other keys, such as a name. One that is nearly right is more likely a slip.
    for key in given.keys() - _KEYS:
        if (meant := closest(str(key), _KEYS)) is not None and meant not in given:
            raise ValueError(f"constraint {number} has the key {key!r}; did you mean {meant!r}?")
    kind = given.get("type")
    if (limits := _LIMITS.get(str(kind).lower())) is None:
        raise ValueError(f"the type of constraint {number} must be 'eq' or 'ineq', not {kind!r}")
    fun, jac = _read_functions(given.get("fun"), given.get("jac"), number)
    args = _read_args(fun, given.get("args", ()))
    return Nonlinear(fun, jac, args, number, lambda _: limits, limits[0] == limits[1])


def _read_args(fun: Callable[..., Any], args: Any) -> tuple[Any, ...]:
    """An array is one argument, unless `fun` needs it unpacked, as SciPy does."""
    if isinstance(args, tuple | list):
        return tuple(args)
    from inspect import signature

    try:
        signature(fun).bind(None, args)
    except TypeError:
        return tuple(args) if np.iterable(args) else (args,)
    except ValueError:  # a built-in without a signature
        pass
    return (args,)


def _from_nonlinear(given: Any, number: int, n: int) -> Nonlinear:
    limits = partial(_read_limits, given.lb, given.ub, number)
    lower, upper = limits(max(np.size(given.lb), np.size(given.ub)))
    if np.any(np.asarray(given.keep_feasible, bool) & (lower < upper)):  # as for a linear one
        raise ValueError(
            f"constraint {number} is nonlinear, so keep_feasible cannot be honoured; return NaN "
            "from the objective where it is undefined, and the solver will step back"
        )
    fun, jac = _read_functions(given.fun, given.jac, number)
    pattern = getattr(given, "finite_diff_jac_sparsity", None)
    sparsity = None if pattern is None or jac is not None else read_sparsity(pattern, n, number)
    size = len(lower) if len(lower) > 1 else count_rows(sparsity)
    return Nonlinear(fun, jac, (), number, limits, bool((lower == upper).any()), sparsity, size)


def _read_limits(lb: Any, ub: Any, number: int, count: int) -> tuple[Vector, Vector]:
    lower, upper = np.empty((2, count))
    try:
        lower[:], upper[:] = lb, ub
    except ValueError:
        raise ValueError(
            f"constraint {number} has {count} values, but limits of the shapes {np.shape(lb)} and "
            f"{np.shape(ub)}"
        ) from None
    if not (is_valid := (lower <= upper) & (lower < inf) & (upper > -inf)).all():
        k = is_valid.argmin()
        raise ValueError(
            f"constraint {number} has the limits ({lower[k]}, {upper[k]}), which no number meets"
        )
    return lower, upper


def _from_linear(given: Any, number: int, n: int) -> Linear:
    if hasattr(given.A, "tocsr"):
        matrix = given.A.reshape(-1, given.A.shape[-1]).tocsr()
        starts, columns, entries = matrix.indptr, matrix.indices, matrix.data
    else:
        matrix = np.atleast_2d(np.asarray(given.A, float))
        (starts, columns), entries = sparsity_of(matrix), matrix[matrix != 0]
    if matrix.shape[1] != n:
        raise ValueError(f"constraint {number} has {matrix.shape[1]} columns, but x has length {n}")
    if not np.isfinite(entries).all():
        raise ValueError(f"the matrix of constraint {number} has an entry that is not finite")
    lower, upper = _read_limits(given.lb, given.ub, number, matrix.shape[0])
    # As in SciPy, the flag means nothing for an equality.
    is_kept = np.asarray(getattr(given, "keep_feasible", False), bool) & (lower < upper)
    return Linear(starts, columns, entries, lower, upper, is_kept)


def _stack(blocks: list[Linear]) -> Linear:
    starts, *rest = zip(*blocks, strict=True)
    columns, entries, lower, upper, is_kept = map(np.concatenate, rest)
    return Linear(
        np.concatenate([[0], *map(np.diff, starts)]).cumsum(dtype=np.int64),
        columns.astype(np.int64),
        entries.astype(np.float64),
        lower,
        upper,
        is_kept if is_kept.any() else None,
    )
