"""The peers, called as directly as each allows, since any wrapper would count against them."""

import contextlib
from collections.abc import Callable

import biteopt
import nlopt
import numpy as np
from scipy import optimize

from bench.counter import Finished
from bench.solvers.adapt import CEILING, draw_seed, random_point
from bench.solvers.mlsl import make_optimizer
from bench.task import Array, Objective

# Each makes one run of about `budget` evaluations at the most.
Peer = Callable[[Objective, Array, int, np.random.Generator], None]


def lbfgsb(function: Objective, box: Array, budget: int, rng: np.random.Generator) -> None:
    options = {"maxfun": budget, "maxiter": budget, "ftol": 1e-13, "gtol": 1e-8}
    optimize.minimize(
        function, random_point(box, rng), method="L-BFGS-B", bounds=box, options=options
    )


def annealing(function: Objective, box: Array, budget: int, rng: np.random.Generator) -> None:
    optimize.dual_annealing(function, box, maxfun=budget, rng=rng)


def bite(function: Objective, box: Array, budget: int, rng: np.random.Generator) -> None:
    # The binding takes no seed, and carries on after an exception.
    stopped = False

    def guarded(x: list[float]) -> float:
        nonlocal stopped
        if not stopped:
            try:
                return function(x)
            except Finished:
                stopped = True
        return CEILING

    biteopt.minimize(guarded, *box.T.tolist(), budget, 1, 1)
    if stopped:
        raise Finished


def mlsl(function: Objective, box: Array, budget: int, rng: np.random.Generator) -> None:
    optimizer = make_optimizer(box)
    optimizer.set_maxeval(budget)
    stopped = False

    def guarded(x: Array, gradient: Array) -> float:
        nonlocal stopped
        try:
            return function(x)
        except Finished:  # the binding does not pass it through a nested optimizer
            stopped = True
            optimizer.force_stop()
            return CEILING

    optimizer.set_min_objective(guarded)
    nlopt.srand(draw_seed(rng))
    with contextlib.suppress(nlopt.ForcedStop, nlopt.RoundoffLimited, nlopt.runtime_error):
        optimizer.optimize(random_point(box, rng))
    if stopped:
        raise Finished


PEERS: dict[str, Peer] = {
    "L-BFGS-B": lbfgsb,
    "MLSL": mlsl,
    "dual_annealing": annealing,
    "BiteOpt": bite,
}
