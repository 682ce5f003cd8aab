"""The ways to state a case. Each solves it, and returns the case to hold the result to."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import hybridcg
from bench.task import Array
from bench.verdicts import binding
from bench.verdicts.cases import Case
from bench.verdicts.shapes import RESIDUALS


class Solved(NamedTuple):
    case: Case
    result: hybridcg.Result
    x: Array  # in the case's variables
    claims_minimum: bool


def budget_for(n: int) -> int:
    """The default, but for the largest sizes, where that would take hours."""
    return min(10_000 * n, 300_000, 10**8 // n)


def _local(case: Case, objective: Any = None, start: Any = None, **more: Any) -> Solved:
    start = case.start if start is None else start
    solve = more.pop("solve", hybridcg.minimize_local)
    result = solve(
        objective or case.objective,
        start,
        jac=case.has_gradient,
        max_evals=budget_for(len(start)),
        **more,
    )
    return Solved(case, result, result.x[: len(case.start)], result.success)


def _plain(case: Case, rng: Generator) -> Solved:
    return _local(case)


def _idle(case: Case, rng: Generator) -> Solved:
    """A ball a thousand times as wide as the way to go, with no gradient."""
    radius = 1e3 * (1 + np.linalg.norm(case.z_of(case.start)))
    return _local(
        case, constraints={"type": "ineq", "fun": lambda x: radius**2 - np.sum(case.z_of(x) ** 2)}
    )


def _with_one_more(case: Case, rise: Callable[[float], tuple[float, float]]) -> Any:
    def objective(x: Array) -> Any:
        answer, (value, slope) = case.objective(x[:-1]), rise(x[-1] / case.units[0])
        if not case.has_gradient:
            return case.rounded(answer + case.f_unit * value)
        gradient = np.append(answer[1], case.f_unit * slope / case.units[0])
        return case.rounded(answer[0] + case.f_unit * value), gradient

    return objective


def _fixed(case: Case, rng: Generator) -> Solved:
    value = case.units[0]
    return _local(
        case,
        _with_one_more(case, lambda z: (z - 1, 1)),
        np.append(case.start, value),
        bounds=[(None, None)] * len(case.start) + [(value, value)],
    )


def _one_more(case: Case, rng: Generator) -> Solved:
    start = np.append(case.start, case.units[0] * rng.normal())
    return _local(case, _with_one_more(case, lambda z: ((z - 1) ** 2, 2 * (z - 1))), start)


def _units(case: Case, rng: Generator) -> Solved:
    factors = 10 ** (rng.uniform(-3, 3) + rng.uniform(-1, 1, len(case.start)))
    changed = {name: factors * getattr(case, name) for name in ("units", "centre", "start")}
    return _local(replace(case, f_unit=case.f_unit * 10 ** rng.uniform(-3, 3), **changed))


def _origin(case: Case, rng: Generator) -> Solved:
    shift = case.units * 10 ** rng.uniform(0, 4) * rng.normal(size=len(case.start))
    return _local(replace(case, centre=case.centre + shift, start=case.start + shift))


def _permuted(case: Case, rng: Generator) -> Solved:
    order = rng.permutation(len(case.start))
    back = order.argsort()

    def objective(x: Array) -> Any:
        answer = case.objective(x[back])
        return (answer[0], answer[1][order]) if case.has_gradient else answer

    solved = _local(case, objective, case.start[order])
    return solved._replace(x=solved.x[back])


def _residuals(case: Case, rng: Generator) -> Solved:
    """The floor is one more residual, and noise and rounding are in each of the others."""
    root = np.sqrt(case.f_unit)

    def residuals(x: Array) -> Any:
        values, jacobian = RESIDUALS[case.shape](case.z_of(x), case.weights)
        values = values + case.noise * case.rng.normal(size=len(values))
        values = case.rounded(root * np.append(values, np.sqrt(abs(case.floor))))
        if not case.has_gradient:
            return values
        return values, case.rounded(root * np.vstack([case.by_x(jacobian), np.zeros(len(x))]))

    return _local(case, residuals, solve=hybridcg.least_squares_local)


def _workers(case: Case, rng: Generator) -> Solved:
    return _local(case, workers=map)


def _resumed(case: Case, rng: Generator) -> Solved:
    """After Ctrl-C, from the best point alone."""
    calls = iter(range(1 + int(10 ** rng.uniform(0, 2) * min(len(case.start), 10))))

    def objective(x: Array) -> Any:
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return case.objective(x)

    try:
        return _local(case, objective)
    except KeyboardInterrupt as interrupt:
        return _local(case, resume=vars(interrupt)["result"])


def _optimizer(case: Case, rng: Generator) -> Solved:
    """A global search, whose claim is that its best point has converged."""
    with hybridcg.Optimizer(case.start, jac=case.has_gradient, rng=rng) as optimizer:
        while not optimizer.done:
            for trial in optimizer.ask():
                optimizer.tell(trial, case.objective(trial.x))
    result = optimizer.result
    return Solved(case, result, result.x, result.success and result.minima[0].converged)


def _bound(kind: str, case: Case, rng: Generator) -> Solved:
    bound = binding.bind(case, kind, rng)
    return _local(bound, constraints=bound.constraints())


def _boxed(case: Case, rng: Generator) -> Solved:
    """A curved constraint, in a box that holds the start and every minimum."""
    bound = binding.bind(case, "curved", rng)
    reach = np.linalg.norm(bound.z_of(bound.start)) + 3 * len(bound.start)
    widths = bound.units * reach * 10 ** rng.uniform(0, 1, (2, len(bound.start)))
    box = np.transpose(bound.centre + [[-1], [1]] * widths)
    return _local(bound, constraints=bound.constraints(), bounds=box)


class Form(NamedTuple):
    solve: Callable[[Case, Generator], Solved]
    most_variables: int = 50_001
    least_variables: int = 1


FORMS = {
    "plain": Form(_plain),
    "idle": Form(_idle),
    "fixed": Form(_fixed),
    "one-more": Form(_one_more),
    "units": Form(_units),
    "origin": Form(_origin),
    "permuted": Form(_permuted),
    "residuals": Form(_residuals, 257),  # its Jacobian is dense
    "workers": Form(_workers),
    "resumed": Form(_resumed),
    "optimizer": Form(_optimizer, 13),  # it goes on for 1,000·n trials
    **{kind: Form(partial(_bound, kind), 1001) for kind in binding.KINDS},
    "boxed": Form(_boxed, 1001, 60),  # so many bounded variables get the interior point
}
