"""BiteOpt. Its Python binding takes no seed and cannot be stopped, which shapes this file."""

import math

import biteopt
import numpy as np

from bench.solvers.adapt import CEILING, prepare
from bench.task import Array, Objective, Statement

STALL_PER_VARIABLE = 128  # evaluations without improvement before a restart


def search(objective: Objective, statement: Statement, seed: int) -> None:
    function, box = prepare(objective, statement)
    rng = np.random.default_rng(seed)
    while True:
        _run_varied(function, box, rng)


def _run_varied(function: Objective, box: Array, rng: np.random.Generator) -> None:
    """In place of a seed: permute and mirror the axes, and turn down a few early proposals.

    Moving the box would be simpler, but would rob BiteOpt of its luck with optima at the origin.
    """
    order = rng.permutation(len(box))
    signs = rng.choice([-1.0, 1.0], len(box))
    varied_box = np.empty_like(box)
    varied_box[order] = np.sort(signs[:, None] * box)
    turned_down = iter(rng.random(50) < 0.1)

    def varied(y: Array) -> float:
        return CEILING if next(turned_down, False) else function(signs * y[order])

    _run_until_stall(varied, varied_box)


def _run_until_stall(function: Objective, box: Array) -> None:
    """Run for ever more iterations, each time replaying the values so far without counting them.

    The binding always does all its iterations, so one long run would idle for most of its time.
    It is deterministic, so the replays add up to exactly that one run.
    """
    n = len(box)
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
        biteopt.minimize(evaluate, *box.T.tolist(), iterations, 1, 1)  # depth 1, one attempt
        if error is not None:
            raise error
        iterations *= 3
