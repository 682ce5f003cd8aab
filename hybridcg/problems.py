"""Compiled test problems with analytic gradients and known minima.

Examples
--------
>>> from hybridcg import problems
>>> rosenbrock = problems.get("rosenbrock", 100)
>>> rosenbrock(rosenbrock.x_min)
0.0
"""

import operator
from typing import NamedTuple, SupportsIndex

from hybridcg._core.problems import table as _table
from hybridcg._core.problems.problem import Problem
from hybridcg._designs import DESIGNS, Design

__all__ = ["Design", "Problem", "design", "design_names", "get", "names", "paper_suite"]

# The formulas count coordinates in a C int.
_GREATEST_N = 2**31 - 1


def get(name: str, n: SupportsIndex | None = None) -> Problem:
    """Return the built-in problem of that name.

    Parameters
    ----------
    name : str
        One of `names()`, in any letter case.
    n : int, optional
        The number of variables; each problem has a default. For ``"lennard_jones"`` it is
        three times the number of atoms.

    Raises
    ------
    ValueError
        If there is no such problem, or it does not allow that `n`.

    Examples
    --------
    >>> get("Rastrigin", 30)
    <Problem rastrigin, n=30>
    >>> get("lennard_jones", 3 * 13).f_min
    -44.326801
    """
    name = _known_name(name)
    default, least, greatest, multiple = _table.sizes(name)
    if n is None:
        return Problem(name, default)
    if isinstance(n, bool) or not isinstance(n, SupportsIndex):
        raise TypeError(f"n must be an integer, not {n!r}")
    size = operator.index(n)
    if size < least or size % multiple or (greatest is not None and size > greatest):
        reason = " (three coordinates per atom)" if name == "lennard_jones" else ""
        raise ValueError(f"{name} needs n = {_allowed_sizes(name)}{reason}, but n is {size}")
    if size > _GREATEST_N:
        raise ValueError(f"n must be at most {_GREATEST_N}, but is {size}")
    return Problem(name, size)


def names() -> list[str]:
    """Return the names that `get` accepts, in alphabetical order.

    Examples
    --------
    >>> names()[:3]
    ['ackley', 'bohachevsky1', 'booth']
    """
    return sorted(_table.paper_sizes)


def design(name: str) -> Design:
    """Return a built-in problem with constraints.

    Examples
    --------
    >>> import hybridcg
    >>> round(hybridcg.minimize(design("welded_beam"), rng=0).fun, 5)
    1.72485
    """
    if str(name).lower() not in DESIGNS:
        raise ValueError(f"unknown design {name!r}; choose from {', '.join(DESIGNS)}")
    return DESIGNS[name.lower()]


def design_names() -> list[str]:
    """Return the names that `design` accepts."""
    return list(DESIGNS)


def paper_suite() -> list[Problem]:
    """Return the 46 instances of Alshamrani et al. (2022), the 14 multimodal ones first.

    Examples
    --------
    >>> [problem.n for problem in paper_suite() if problem.name == "powell"]
    [8, 32, 84, 120]
    """
    return [Problem(name, n) for name, sizes in _table.paper_sizes.items() for n in sizes]


def _known_name(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {name!r}")
    wanted = name.lower()
    if wanted in _table.paper_sizes:
        return wanted

    if wanted in DESIGNS:
        raise ValueError(f"{name!r} has constraints; get it with problems.design({wanted!r})")

    from difflib import get_close_matches  # slow to import, and only a mistake needs it

    if suggestions := get_close_matches(wanted, names()):
        advice = f"did you mean {' or '.join(map(repr, suggestions))}?"
    else:
        advice = f"choose from {', '.join(names())}"
    raise ValueError(f"unknown problem {name!r}; {advice}")


def _allowed_sizes(name: str) -> str:
    _, least, greatest, multiple = _table.sizes(name)
    if least == greatest:
        return str(least)
    last = "" if greatest is None else f", {greatest}"
    return f"{least}, {least + multiple}, ...{last}"


class _Family(NamedTuple):
    """A row of the command line's listing."""

    name: str
    allowed_n: str
    default_n: int
    region: str  # at the default n
    f_min: float | None  # at the default n
    multimodal: bool


def _families() -> list[_Family]:
    rows = []
    for problem in map(get, names()):
        intervals = dict.fromkeys(f"[{low:.5g}, {high:.5g}]" for low, high in problem.region)
        rows.append(
            _Family(
                name=problem.name,
                allowed_n=_allowed_sizes(problem.name),
                default_n=problem.n,
                region=" x ".join(intervals),
                f_min=problem.f_min,
                multimodal=problem.multimodal,
            )
        )
    return rows
