"""The 24 noiseless BBOB functions, from the ioh package, under several kinds of budget."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import ioh
import numpy as np

from bench.task import Array, Problems, Statement, Task, placement_rng

PRECISIONS = np.logspace(2, -8, 51)
NOISY_PRECISIONS = np.logspace(2, -3, 26)
NOISY_FUNCTIONS = (1, 2, 6, 7, 8, 10, 14, 17, 21)
ROUND_SIZE = 32


def _problems(
    make: Callable[[int, int, int], Task],
    dimensions: Iterable[int],
    numbers: Iterable[int] = range(1, 25),
) -> Problems:
    return {
        f"f{number:02} {ioh.problem.BBOB.problems[number]} n={n}": partial(make, number, n)
        for number in numbers
        for n in dimensions
    }


def _function(number: int, n: int, seed: int) -> tuple[Any, Array]:
    function = ioh.get_problem(number, instance=seed + 1, dimension=n)  # instances count from 1
    return function, np.tile([-5.0, 5.0], (n, 1))


def _task(per_variable: int, rounds: int, number: int, n: int, seed: int) -> Task:
    function, box = _function(number, n, seed)
    budget = per_variable * n + rounds * ROUND_SIZE
    statement = Statement(budget, box, round_size=ROUND_SIZE if rounds else None)
    return Task(function, statement, tuple((function.optimum.y + PRECISIONS).tolist()))


def _rounded_task(digits: int | None, number: int, n: int, seed: int) -> Task:
    """To single precision. Or to so many digits of the height above the minimum, as of a loss."""
    task = _task(50, 0, number, n, seed)
    if digits is None:
        return replace(task, rounding=lambda value: float(np.float32(value)))
    lowest = _function(number, n, seed)[0].optimum.y
    return replace(task, rounding=lambda value: float(f"{value - lowest:.{digits}g}"))


def _noisy_task(relative: float, added: float, number: int, n: int, seed: int) -> Task:
    function, box = _function(number, n, seed)
    rng, lowest = placement_rng("noise", seed), function.optimum.y

    def gap(x: Array) -> float:
        return function(x) - lowest

    def noisy(x: Array) -> float:
        draw = rng.standard_normal()
        return gap(x) * (1 + relative * draw) + added * draw

    statement = Statement(2000 * n, box, is_noisy=True)
    return Task(noisy, statement, tuple(NOISY_PRECISIONS.tolist()), True, gap)


problems = partial(_problems, partial(_task, 2000, 0), (2, 5, 10, 20))
in_5n = partial(_problems, partial(_task, 5, 0), (2, 5, 10))
in_50n = partial(_problems, partial(_task, 50, 0), (2, 5, 10))
in_single_precision = partial(_problems, partial(_rounded_task, None), (2, 5, 10))
in_three_digits = partial(_problems, partial(_rounded_task, 3), (2, 5, 10))
in_50_rounds = partial(_problems, partial(_task, 0, 50), (5, 10))
in_300_rounds = partial(_problems, partial(_task, 0, 300), (5, 10))
relative_noise = partial(_problems, partial(_noisy_task, 0.1, 0), (2, 5, 10), NOISY_FUNCTIONS)
added_noise = partial(_problems, partial(_noisy_task, 0, 0.1), (2, 5, 10), NOISY_FUNCTIONS)
