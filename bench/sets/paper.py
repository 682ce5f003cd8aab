"""The 46 instances of the paper, each with its region as bounds."""

from functools import partial

import numpy as np

from bench.task import Problems, Statement, Task
from hybridcg import problems as built_in


def multimodal() -> Problems:
    return _instances(multimodal=True)


def unimodal() -> Problems:
    return _instances(multimodal=False)


def _instances(multimodal: bool) -> Problems:
    return {
        f"{problem.name} n={problem.n}": partial(_task, problem)
        for problem in built_in.paper_suite()
        if problem.multimodal == multimodal
    }


def _task(problem: built_in.Problem, seed: int) -> Task:
    statement = Statement(budget=10_000 * problem.n, box=np.array(problem.region))
    return Task(problem, statement, (problem.f_min + 1e-6,))
