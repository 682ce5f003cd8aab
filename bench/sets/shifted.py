"""Classics with the optimum moved off the centre, and also with the axes turned."""

from functools import partial

import numpy as np

from bench.task import Problems, Statement, Task, placement_rng
from hybridcg import problems as built_in

DIMENSIONS = {
    "ackley": (2, 10),
    "griewank": (2, 10),
    "levy": (5, 10),
    "rastrigin": (2, 5, 10),
    "rosenbrock": (5,),
    "zakharov": (10,),
    "bohachevsky1": (2,),
}


def problems() -> Problems:
    return {
        f"{'rotated' if rotated else 'shifted'} {name} n={n}": partial(_task, name, n, rotated)
        for rotated in (False, True)
        for name, dimensions in DIMENSIONS.items()
        for n in dimensions
    }


def _task(name: str, n: int, rotated: bool, seed: int) -> Task:
    rng = placement_rng(f"{name} {n}", seed)
    problem = built_in.get(name, n).shifted(rng=rng)
    if rotated:
        problem = problem.rotated(rng=rng)
    statement = Statement(budget=5000 * n, box=np.array(problem.region))
    return Task(problem, statement, (problem.f_min + 1e-6,))
