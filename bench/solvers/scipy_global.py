"""SciPy's global methods. Like all global peers they restart until the counter raises."""

import numpy as np
from scipy import optimize

from bench.solvers.adapt import prepare, random_point
from bench.task import Objective, Statement


def dual_annealing(objective: Objective, statement: Statement, seed: int) -> None:
    function, box = prepare(objective, statement)
    rng = np.random.default_rng(seed)
    while True:
        optimize.dual_annealing(function, box, rng=rng)


def differential_evolution(objective: Objective, statement: Statement, seed: int) -> None:
    function, box = prepare(objective, statement)
    rng = np.random.default_rng(seed)
    while True:
        # The default tolerance, 1% of the value, stops far short of the targets. The absolute
        # one lets a population that has converged on a value of zero be restarted.
        optimize.differential_evolution(function, box, tol=1e-8, atol=1e-10, rng=rng)


def restarted_lbfgsb(objective: Objective, statement: Statement, seed: int) -> None:
    function, box = prepare(objective, statement)
    rng = np.random.default_rng(seed)
    options = {"ftol": 1e-13, "gtol": 1e-8, "maxfun": statement.budget}
    while True:
        start = random_point(box, rng)
        optimize.minimize(function, start, method="L-BFGS-B", bounds=box, options=options)


def basinhopping(objective: Objective, statement: Statement, seed: int) -> None:
    """For clusters: step and temperature are in units of the pair potential."""
    rng = np.random.default_rng(seed)
    optimize.basinhopping(
        objective,
        random_point(statement.box, rng),
        niter=statement.budget,
        T=0.8,
        stepsize=0.4,
        minimizer_kwargs={"method": "L-BFGS-B", "jac": True},
        rng=rng,
    )


def restarted_cobyqa(objective: Objective, statement: Statement, seed: int) -> None:
    function, box = prepare(objective, statement, unit=True)
    rng = np.random.default_rng(seed)
    start, options = box.mean(axis=1), {"initial_tr_radius": 0.2, "final_tr_radius": 1e-9}
    while True:
        optimize.minimize(function, start, method="COBYQA", bounds=box, options=options)
        start = random_point(box, rng)
