"""What a solver adds to each call of a Python objective: its run, less a replay of its calls."""

import copy
from collections import deque
from functools import partial
from math import inf
from statistics import mean
from time import perf_counter
from timeit import timeit
from typing import Any

import numpy as np

import hybridcg
from bench.speed.peers import PEERS, Peer
from bench.tables import markdown_table
from bench.task import Array, Objective

BUDGET = 20_000
SECONDS_EACH = 3


def _ours(function: Objective, box: Array, budget: int, rng: np.random.Generator) -> None:
    hybridcg.minimize(function, bounds=box, max_evals=budget, rng=rng)


def _overhead(solver: Peer, name: str) -> float:
    problem = hybridcg.problems.get(name, 10).shifted(rng=0)
    box, points = np.array(problem.region), []

    def objective(x: Any) -> float:
        return problem(x)

    def recorded(x: Any) -> float:
        points.append(copy.copy(x))
        return problem(x)

    solver(recorded, box, BUDGET, np.random.default_rng(0))
    # Alternating them exposes both to the same swings in the machine's speed.
    run = replay = inf
    began = perf_counter()
    while perf_counter() - began < SECONDS_EACH:
        rng = np.random.default_rng(0)
        run = min(run, timeit(partial(solver, objective, box, BUDGET, rng), number=1))
        replay = min(replay, timeit(lambda: deque(map(objective, points), maxlen=0), number=1))
    return (run - replay) / len(points)


def report() -> list[str]:
    overheads = {
        name: mean(_overhead(solver, problem) for problem in ("rosenbrock", "rastrigin", "levy"))
        for name, solver in ({"hybridcg": _ours} | PEERS).items()
    }
    table = markdown_table(
        ["solver", "µs per evaluation", "times hybridcg's"],
        [
            [name, f"{1e6 * seconds:.2f}", f"{seconds / overheads['hybridcg']:.1f}"]
            for name, seconds in overheads.items()
        ],
    )
    return [table]
