"""The 24 noiseless BBOB functions, from the ioh package."""

from functools import partial

import ioh
import numpy as np

from bench.task import Problems, Statement, Task

DIMENSIONS = (2, 5, 10, 20)
PRECISIONS = np.logspace(2, -8, 51)


def problems() -> Problems:
    return {
        f"f{number:02} {name} n={n}": partial(_task, number, n)
        for number, name in sorted(ioh.problem.BBOB.problems.items())
        for n in DIMENSIONS
    }


def _task(number: int, n: int, seed: int) -> Task:
    function = ioh.get_problem(number, instance=seed + 1, dimension=n)  # instances count from 1
    statement = Statement(budget=2000 * n, box=np.tile([-5.0, 5.0], (n, 1)))
    return Task(function, statement, tuple((function.optimum.y + PRECISIONS).tolist()))
