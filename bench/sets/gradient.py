"""Moré–Garbow–Hillstrom problems from their standard starts, with exact gradients."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from bench.sets import mgh_residuals as mgh
from bench.task import Array, Problems, Statement, Task

BUDGET = 10_000
COMPLEX_STEP = 1e-100

ResidualFunction = Callable[[Array], mgh.Residuals]


def _grid(n: int) -> Array:
    return np.arange(1, n + 1) / (n + 1)


# Residuals, start, f*. Where descent from the start usually ends at a stationary point above
# the global minimum, f* is the value there, and going lower counts as well.
CASES: list[tuple[ResidualFunction, ArrayLike, float]] = [
    (mgh.rosenbrock, [-1.2, 1], 0),
    (mgh.freudenstein_roth, [0.5, -2], 48.98425367924),
    (mgh.powell_badly_scaled, [0, 1], 0),
    (mgh.brown_badly_scaled, [1, 1], 0),
    (mgh.beale, [1, 1], 0),
    (mgh.jennrich_sampson, [0.3, 0.4], 124.3621823556),
    (mgh.helical_valley, [-1, 0, 0], 0),
    (mgh.bard, [1, 1, 1], 0.008214877306579),
    (mgh.gaussian, [0.4, 1, 0], 1.127932769619e-08),
    (mgh.gulf, [5, 2.5, 0.15], 0),
    (mgh.box_3d, [0, 10, 20], 0),
    (mgh.powell_singular, [3, -1, 0, 1], 0),
    (mgh.wood, [-3, -1, -3, -1], 0),
    (mgh.brown_dennis, [25, 5, -5, -1], 85822.20162636),
    (mgh.biggs_exp6, [1, 2, 1, 1, 1, 1], 0.0056556499255),
    (mgh.watson, [0] * 6, 0.002287670053552),
    (mgh.watson, [0] * 9, 1.399760138095e-06),
    (mgh.rosenbrock, [-1.2, 1] * 5, 0),
    (mgh.rosenbrock, [-1.2, 1] * 50, 0),
    (mgh.powell_singular, [3, -1, 0, 1] * 16, 0),
    (mgh.penalty_1, range(1, 5), 2.2499775009e-05),
    (mgh.penalty_1, range(1, 11), 7.08765146709e-05),
    (mgh.penalty_2, [0.5] * 4, 9.376293007355e-06),
    (mgh.penalty_2, [0.5] * 10, 0.0002936605374567),
    (mgh.variably_dimensioned, 1 - np.arange(1, 21) / 20, 0),
    (mgh.trigonometric, [0.1] * 10, 2.795056121878e-05),
    (mgh.brown_almost_linear, [0.5] * 10, 0),
    (mgh.boundary_value, _grid(20) * (_grid(20) - 1), 0),
    (mgh.integral_equation, _grid(50) * (_grid(50) - 1), 0),
    (mgh.broyden_tridiagonal, [-1] * 50, 0),
    (mgh.broyden_banded, [-1] * 50, 0),
    (mgh.linear_full_rank, [1] * 10, 10),
    (mgh.linear_rank_1, [1] * 10, 190 / 41),
    (mgh.chebyquad, _grid(8), 0.003516873725678),
    (mgh.chebyquad, _grid(10), 0.006503954800882),
]


def value_and_gradient(residual_function: ResidualFunction, x: Array) -> tuple[float, Array]:
    points = x[:, None] + 1j * COMPLEX_STEP * np.eye(len(x))
    stepped = np.vstack(residual_function(points))
    residuals, jacobian = stepped[:, 0].real, stepped.imag / COMPLEX_STEP
    return float(residuals @ residuals), 2 * residuals @ jacobian


def to_accuracy() -> Problems:
    """The counter ends the run: the gradient tolerance is too tight to end it earlier."""
    return _problems(accuracy=1e-10, gradient_tolerance=1e-14, own_stop=False)


def to_own_stop() -> Problems:
    return _problems(accuracy=1e-6, gradient_tolerance=1e-6, own_stop=True)


def _problems(accuracy: float, gradient_tolerance: float, own_stop: bool) -> Problems:
    problems: Problems = {}
    for residuals, point, f_min in CASES:
        start = np.array(point, dtype=float)
        task = Task(
            partial(value_and_gradient, residuals),
            Statement(
                BUDGET, start=start, has_gradient=True, gradient_tolerance=gradient_tolerance
            ),
            (f_min + accuracy * max(1, abs(f_min)),),
            judge_returned_point=own_stop,
        )
        problems[f"{residuals.__name__} n={len(start)}"] = lambda seed, task=task: task
    return problems
