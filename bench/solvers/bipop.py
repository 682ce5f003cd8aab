"""BIPOP-CMA-ES from pycma."""

import warnings

import cma
import numpy as np

from bench.solvers.adapt import draw_seed, prepare, random_point
from bench.task import Objective, Statement


def search(objective: Objective, statement: Statement, seed: int) -> None:
    # One step size has to suit every variable, hence the unit cube.
    function, box = prepare(objective, statement, unit=True)
    rng = np.random.default_rng(seed)
    while True:
        options = {"bounds": [0, 1], "seed": draw_seed(rng), "verbose": -9, "verb_log": 0}
        with warnings.catch_warnings(action="ignore"):
            cma.fmin2(
                function, lambda: random_point(box, rng), 0.2, options, restarts=9, bipop=True
            )
