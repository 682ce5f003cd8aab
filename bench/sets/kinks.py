"""Convex and nonconvex problems with kinks, from a fixed start, with a gradient."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bench.task import Array, Objective, Problems, Statement, Task, placement_rng

DIMENSIONS = (10, 33, 100, 300)
LARGE_DIMENSION = 1100
PRECISIONS = np.logspace(-1, -8, 8)  # of the gap at the start

# Each maker returns the objective and a minimizer. All start from 0.
Made = tuple[Objective, Array]


def weighted_distance(n: int, rng: np.random.Generator) -> Made:
    weights = np.arange(1.0, n + 1)
    return lambda x: (weights @ np.abs(x - 1), weights * np.sign(x - 1)), np.ones(n)


def chain(n: int, rng: np.random.Generator) -> Made:
    links = np.sqrt(np.arange(1, n + 1))

    def objective(x: Array) -> tuple[float, Array]:
        errors = np.diff(x, prepend=0) - links
        return np.abs(errors).sum(), -np.diff(np.sign(errors), append=0)

    return objective, np.cumsum(links)


def _regression(low: float, high: float, n: int, rng: np.random.Generator) -> Made:
    """The loss has the slopes `low` and `high`. The data are built around a known solution: n rows
    fit exactly, and one more row balances the slopes."""
    rows, answer = rng.normal(size=(3 * n, n)), rng.normal(size=n)
    errors = np.append(np.zeros(n), rng.standard_t(3, 2 * n))
    slopes = np.append(rng.uniform(low, high, n), np.where(errors[n:] > 0, high, low))
    errors[-1] = abs(errors[-1])
    rows[-1] = -(slopes[:-1] @ rows[:-1]) / high
    data = rows @ answer - errors

    def objective(x: Array) -> tuple[float, Array]:
        residuals = rows @ x - data
        slopes = np.where(residuals > 0, high, low)
        return slopes @ residuals, slopes @ rows

    return objective, answer


def sum_of_maxima(n: int, rng: np.random.Generator) -> Made:
    planes, answer = rng.normal(size=(n, 3, n)), rng.normal(size=n)
    planes -= planes.mean(axis=1, keepdims=True)

    def objective(x: Array) -> tuple[float, Array]:
        heights = planes @ (x - answer)
        return heights.max(axis=1).sum(), planes[np.arange(n), heights.argmax(axis=1)].sum(axis=0)

    return objective, answer


def lasso(n: int, rng: np.random.Generator) -> Made:
    rows = rng.normal(size=(2 * n, n)) / np.sqrt(n)
    answer = rng.normal(size=n) * (np.arange(n) % 3 == 0)
    pull = np.where(answer != 0, np.sign(answer), rng.uniform(-0.9, 0.9, n))

    def objective(x: Array) -> tuple[float, Array]:
        misfit = rows @ (x - answer)
        value = misfit @ misfit + 0.3 * (np.abs(x).sum() - pull @ x)
        return value, 2 * misfit @ rows + 0.3 * (np.sign(x) - pull)

    return objective, answer


def phase_retrieval(n: int, rng: np.random.Generator) -> Made:
    rows, signal = rng.normal(size=(6 * n, n)), rng.normal(size=n)
    guess, data = signal + 0.3 * rng.normal(size=n), (rows @ signal) ** 2

    def objective(x: Array) -> tuple[float, Array]:
        seen = rows @ (guess + x)
        return np.abs(seen**2 - data).sum(), 2 * (np.sign(seen**2 - data) * seen) @ rows

    return objective, signal - guess


MAKERS: dict[str, Callable[[int, np.random.Generator], Made]] = {
    "weighted distance": weighted_distance,
    "chain": chain,
    "L1 regression": partial(_regression, -1, 1),
    "quantile regression": partial(_regression, -0.2, 0.8),
    "hinge loss": partial(_regression, 0, 1),
    "sum of maxima": sum_of_maxima,
    "lasso": lasso,
    "phase retrieval": phase_retrieval,
}


def problems() -> Problems:
    return {
        f"{name} n={n}": partial(_task, name, n, 300 * n) for name in MAKERS for n in DIMENSIONS
    }


def large_problems() -> Problems:
    n = LARGE_DIMENSION
    return {f"{name} n={n}": partial(_task, name, n, n) for name in MAKERS}


def _task(name: str, n: int, budget: int, seed: int) -> Task:
    objective, answer = MAKERS[name](n, placement_rng(name, seed))
    lowest, first = objective(answer)[0], objective(np.zeros(n))[0]
    statement = Statement(budget, start=np.zeros(n), has_gradient=True, gradient_tolerance=0.0)
    return Task(objective, statement, tuple((lowest + (first - lowest) * PRECISIONS).tolist()))
