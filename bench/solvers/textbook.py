"""Dense BFGS with a bisecting weak Wolfe search, Lewis and Overton's method for kinks."""

import numpy as np

from bench.task import Answer, Objective, Statement


def bfgs(objective: Objective, statement: Statement, seed: int) -> Answer:
    x = statement.start.copy()
    inverse = np.eye(len(x))
    value, gradient = objective(x)
    while (slope := gradient @ (direction := -inverse @ gradient)) < 0:
        low, high, length = 0.0, np.inf, 1.0
        for _ in range(60):
            new_value, new_gradient = objective(x + length * direction)
            if not new_value < value + 1e-4 * length * slope:
                high = length
            elif new_gradient @ direction < 0.9 * slope:
                low = length
            else:
                break
            length = (low + high) / 2 if high < np.inf else 2 * low
        else:
            break
        step, change = length * direction, new_gradient - gradient
        product, along = inverse @ change, step @ change
        half = np.outer(step, (0.5 * (1 + change @ product / along) * step - product) / along)
        inverse += half + half.T
        x, value, gradient = x + step, new_value, new_gradient
    return Answer(x, claims_success=False)
