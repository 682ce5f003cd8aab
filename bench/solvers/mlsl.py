"""NLopt's multi-level single linkage, with low-discrepancy samples and BOBYQA."""

import contextlib

import nlopt
import numpy as np

from bench.counter import Finished
from bench.solvers.adapt import CEILING, draw_seed, prepare, random_point
from bench.task import Array, Objective, Statement


def make_optimizer(box: Array) -> nlopt.opt:
    local = nlopt.opt(nlopt.LN_BOBYQA, len(box))
    local.set_ftol_rel(1e-13)
    local.set_xtol_abs(1e-9 * (box[:, 1] - box[:, 0]))
    optimizer = nlopt.opt(nlopt.G_MLSL_LDS, len(box))
    optimizer.set_local_optimizer(local)
    optimizer.set_lower_bounds(box[:, 0].copy())
    optimizer.set_upper_bounds(box[:, 1].copy())
    return optimizer


def search(objective: Objective, statement: Statement, seed: int) -> None:
    function, box = prepare(objective, statement)
    rng = np.random.default_rng(seed)
    finished = False

    def evaluate(x: Array, gradient: Array) -> float:
        nonlocal finished
        try:
            return function(x)
        except Finished:
            finished = True
            optimizer.force_stop()
            return CEILING

    while not finished:
        optimizer = make_optimizer(box)
        optimizer.set_min_objective(evaluate)
        nlopt.srand(draw_seed(rng))
        # A local search that ends in rounding errors ends the whole of MLSL.
        with contextlib.suppress(nlopt.ForcedStop, nlopt.RoundoffLimited, nlopt.runtime_error):
            optimizer.optimize(random_point(box, rng))
