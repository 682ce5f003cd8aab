"""What a competent user does to a problem before handing it to a peer."""

import numpy as np

from bench.task import Array, Objective, Statement

# Stands in for NaN and overflow: worse than any real value, yet its square is finite.
CEILING = 1e100


def prepare(
    objective: Objective, statement: Statement, *, unit: bool = False
) -> tuple[Objective, Array]:
    """A finite objective and its box: the unit cube if asked for, or if badly scaled."""
    box = statement.box

    def finite(x: Array) -> float:
        value = objective(x)
        return float(value) if value < CEILING else CEILING

    if not (unit or statement.badly_scaled):
        return finite, box

    lower, upper = box.T.copy()
    width = upper - lower

    def in_unit_cube(u: Array) -> float:
        return finite(np.minimum(lower + width * u, upper))  # the sum can round past the bound

    return in_unit_cube, np.tile([0.0, 1.0], (len(box), 1))


def random_point(box: Array, rng: np.random.Generator) -> Array:
    return rng.uniform(box[:, 0], box[:, 1])


def draw_seed(rng: np.random.Generator) -> int:
    """A seed for a library's own generator. Never 0, which some take to mean the clock."""
    return int(rng.integers(1, 2**30))
