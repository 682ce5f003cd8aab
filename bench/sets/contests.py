"""Sets on which solvers are ranked: ESA's trajectories from fcmaes, and CEC's from minionpy."""

from functools import partial
from typing import Any

import numpy as np

from bench.task import Problems, Statement, Task

TRAJECTORIES = ("Cassini1", "Cassini2", "Gtoc1", "Messenger", "MessFull", "Rosetta", "Sagas")
FLOORS = {"Gtoc1": -2e6}  # its values are negative; the others are reported from 0


def trajectories() -> Problems:
    return {name: partial(_trajectory, name) for name in TRAJECTORIES}


def _trajectory(name: str, seed: int) -> Task:
    import biteopt  # noqa: F401  (it crashes if it is loaded after fcmaes)
    from fcmaes import astro

    problem = getattr(astro, name)()
    box = np.column_stack([problem.bounds.lb, problem.bounds.ub]).astype(float)
    return Task(problem.fun, Statement(100_000, box, badly_scaled=True), (FLOORS.get(name, 0.0),))


def _cec(year: int, count: int) -> Problems:
    import minionpy

    family = getattr(minionpy, f"CEC{year}Functions")
    return {f"f{number:02}": partial(_cec_task, family, number) for number in range(1, count + 1)}


def _cec_task(family: Any, number: int, seed: int) -> Task:
    function = family(number, 10)
    statement = Statement(200_000, np.array(function.bounds, float))
    return Task(lambda x: function([x.tolist()])[0], statement, (function.f_opt + 1e-8,))


cec2022 = partial(_cec, 2022, 12)
cec2020 = partial(_cec, 2020, 10)
