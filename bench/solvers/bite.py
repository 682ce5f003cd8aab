"""BiteOpt. Its Python binding takes no seed and cannot be stopped, which shapes this file."""

import math

import biteopt
import numpy as np

from bench.solvers.adapt import prepare
from bench.task import Objective, Statement

STALL_PER_VARIABLE = 128  # evaluations without improvement before a restart
LARGEST_MARGIN = 0.02


def search(objective: Objective, statement: Statement, seed: int) -> None:
    function, box = prepare(objective, statement, unit=True)
    rng = np.random.default_rng(seed)
    while True:
        _run_until_stall(_disguise(function, len(box), rng), len(box))


def _disguise(function: Objective, n: int, rng: np.random.Generator) -> Objective:
    """In place of a seed: permute and mirror the axes, and widen the cube by a clipped margin."""
    order = rng.permutation(n)
    ends = np.array([[0.0], [1.0]]) + np.array([[-1], [1]]) * rng.uniform(0, LARGEST_MARGIN, (2, n))
    origin, far_end = rng.permuted(ends, axis=0)
    span = far_end - origin
    return lambda u: function(np.minimum(np.maximum(origin + span * u[order], 0.0), 1.0))


def _run_until_stall(function: Objective, n: int) -> None:
    """Run for ever more iterations, each time replaying the values so far without counting them.

    The binding always does all its iterations, so one long run would idle for most of its time.
    It is deterministic, so the replays add up to exactly that one run.
    """
    values: list[float] = []
    best, improved_at, position = math.inf, 0, 0
    error: BaseException | None = None

    def stalled() -> bool:
        return len(values) - improved_at > STALL_PER_VARIABLE * n

    def evaluate(u: list[float]) -> float:
        nonlocal best, improved_at, position, error
        if position == len(values):
            if error is not None or stalled():
                return best
            try:
                values.append(function(np.array(u)))
            except BaseException as raised:  # the binding would carry on regardless
                error = raised
                return best
            if values[-1] < best:
                best, improved_at = values[-1], position
        position += 1
        return values[position - 1]

    iterations = 500 * n
    while not stalled():
        position = 0
        biteopt.minimize(evaluate, [0.0] * n, [1.0] * n, iterations, 1, 1)  # depth 1, one attempt
        if error is not None:
            raise error
        iterations *= 3
