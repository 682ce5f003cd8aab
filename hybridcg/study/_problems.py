"""The problems of a study: built-ins by name, and the user's own."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from hybridcg import problems
from hybridcg._core.base.native import NativeFunction
from hybridcg._core.python.limits import check_region
from hybridcg._inputs import domain
from hybridcg._inputs.options import read_number
from hybridcg._results.evaluations import Vector


class Problem:
    """A function with what a study needs to know about it.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns a real number. Lambdas, closures and compiled functions all do.
    name : str
        Its name in the tables.
    region : sequence of (low, high)
        Where to look, one pair for each variable. The search may leave it.
    f_min : float
        The global minimum. A run succeeds on reaching ``f_min + 1e-6``.

    Examples
    --------
    >>> bowl = Problem(lambda x: x @ x + 1, name="bowl", region=[(-1, 1)] * 3, f_min=1)
    >>> bowl
    <study.Problem 'bowl', n=3>
    """

    def __init__(self, fun: Callable[..., Any], name: str, region: Any, f_min: float) -> None:
        if not callable(fun) and not isinstance(fun, NativeFunction):
            raise TypeError(f"fun must be callable, not {fun!r:.80}")
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {name!r:.80}")
        if not name.strip():
            raise ValueError("name must not be empty")
        if f_min is None:
            raise ValueError(f"{name!r} has no known f_min, which a study needs to judge a run")
        built_in_n = fun.n if isinstance(fun, problems.Problem) else None
        box = domain.read_box(region, "region", built_in_n, name)
        check_region(box)
        self.fun = fun
        self.name = name
        self.region: Vector = box.T.copy()
        self.n = len(self.region)
        self.f_min = read_number(f_min, "f_min")
        if not (math.isfinite(self.f_min) and np.isfinite(box).all()):
            raise ValueError(f"the region and f_min of {name!r} must be finite")

    def __repr__(self) -> str:
        return f"<study.Problem {self.name!r}, n={self.n}>"


def is_compiled(problem: Problem) -> bool:
    return isinstance(problem.fun, NativeFunction)


def describes_itself(item: object) -> bool:
    return all(hasattr(item, field) for field in ("name", "region", "f_min"))


def read_problems(items: Any) -> list[Problem]:
    if isinstance(items, str) or not isinstance(items, Iterable):
        items = [items]
    chosen: dict[tuple[str, int], Problem] = {}
    for item in items:
        for problem in map(_as_problem, _named(item) if isinstance(item, str) else [item]):
            if chosen.setdefault((problem.name, problem.n), problem) is not problem:
                raise ValueError(
                    f"{problem.name!r} with n = {problem.n} is given twice; drop or rename one"
                )
    if not chosen:
        raise ValueError("problems is empty")
    return list(chosen.values())


def _named(text: str) -> list[problems.Problem]:
    name, has_size, size = text.partition(":")
    if has_size:
        if not size.isdecimal():
            raise ValueError(f"{text!r} is not a problem; write name:n, as in rosenbrock:10")
        return [problems.get(name, int(size))]
    suite = problems.paper_suite()
    if name.lower() == "paper":
        return suite
    default = problems.get(name)
    return [problem for problem in suite if problem.name == default.name] or [default]


def _as_problem(item: Any) -> Problem:
    if isinstance(item, Problem):
        return item
    if not describes_itself(item):
        raise TypeError(
            f"{item!r:.80} has no name, region and f_min; "
            "wrap it in study.Problem(fun, name, region, f_min)"
        )
    name = item.name
    if isinstance(item, problems.Problem):
        # Shifting and rotating keep the name, and the tables must not pass one off as the other.
        name = " ".join([name, *(word for word in ("shifted", "rotated") if word in repr(item))])
    return Problem(item, name, item.region, item.f_min)
