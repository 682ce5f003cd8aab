"""Two differential evolutions of minionpy: ARRDE, and L-SRTDE, which won CEC 2024."""

from functools import partial

import minionpy
import numpy as np

from bench.counter import Finished
from bench.solvers.adapt import draw_seed, prepare
from bench.task import Objective, Statement


def _search(algorithm: str, objective: Objective, statement: Statement, seed: int) -> None:
    function, box = prepare(objective, statement)
    bounds = [(lower, upper) for lower, upper in box.tolist()]
    rng = np.random.default_rng(seed)
    finished = False

    def evaluate(population: list[list[float]]) -> list[float]:
        nonlocal finished
        try:
            return [function(x) for x in np.array(population)]
        except Finished:
            finished = True
            raise

    while not finished:
        try:
            minionpy.Minimizer(
                evaluate, bounds, algo=algorithm, maxevals=statement.budget, seed=draw_seed(rng)
            ).optimize()
        except RuntimeError:  # what minionpy turns the objective's exceptions into
            if not finished:
                raise


arrde = partial(_search, "ARRDE")
lsrtde = partial(_search, "LSRTDE")
