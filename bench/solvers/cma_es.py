"""The kinds of CMA-ES in pycma. One step size has to suit every variable, hence the unit cube."""

import warnings
from typing import Any

import cma
import numpy as np

from bench.solvers.adapt import draw_seed, prepare, random_point
from bench.task import Answer, Objective, Statement

FIRST_SPREAD = 0.2

warnings.filterwarnings("ignore", module="cma")


def _options(rng: np.random.Generator, **more: Any) -> dict[str, Any]:
    return {"bounds": [0, 1], "seed": draw_seed(rng), "verbose": -9, "verb_log": 0, **more}


def bipop(objective: Objective, statement: Statement, seed: int) -> None:
    function, box = prepare(objective, statement, unit=True)
    rng = np.random.default_rng(seed)
    while True:
        cma.fmin2(
            function, lambda: random_point(box, rng), FIRST_SPREAD, _options(rng), restarts=9,
            bipop=True,
        )  # fmt: skip


def with_surrogate(objective: Objective, statement: Statement, seed: int) -> None:
    function, box = prepare(objective, statement, unit=True)
    rng = np.random.default_rng(seed)
    while True:
        cma.fmin_lq_surr2(function, box.mean(axis=1), FIRST_SPREAD, _options(rng), restarts=9)


def restarted(objective: Objective, statement: Statement, seed: int) -> None:
    """With a population of one round, or else with a diagonal covariance."""
    function, box = prepare(objective, statement, unit=True)
    rng = np.random.default_rng(seed)
    more = {"popsize": statement.round_size} if statement.round_size else {"CMA_diagonal": True}
    start = box.mean(axis=1)
    while True:
        cma.fmin2(function, start, FIRST_SPREAD, _options(rng, **more))
        start = random_point(box, rng)


def fourfold(objective: Objective, statement: Statement, seed: int) -> Answer:
    """One run that returns its mean, which averages the noise out."""
    function, box = prepare(objective, statement, unit=True)
    size = 4 * (4 + int(3 * np.log(len(box))))
    options = _options(np.random.default_rng(seed), popsize=size)
    strategy = cma.CMAEvolutionStrategy(box.mean(axis=1), FIRST_SPREAD, options)
    while strategy.countevals + size <= statement.budget and not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, [function(point) for point in points])
    lower, upper = statement.box.T
    return Answer(lower + (upper - lower) * strategy.result.xfavorite, True)
