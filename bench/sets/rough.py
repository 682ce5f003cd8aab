"""Kinks and noise in 1,000 variables, with no gradient."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bench.task import Array, Problems, Statement, Task, placement_rng

N = 1000
WEIGHTS = np.geomspace(1, 30, N)
SHAPES: dict[str, tuple[Callable[[Array], float], float]] = {  # with the relative noise
    "weighted absolute values": (lambda z: WEIGHTS @ np.abs(z), 0),
    "absolute differences": (lambda z: np.abs(z).sum() + np.abs(np.diff(z)).sum(), 0),
    "norm plus maximum": (lambda z: np.sqrt(z @ z) + 5 * np.abs(z).max(), 0),
    "terraces": (lambda z: np.floor(100 * np.abs(z)).sum(), 0),
    "noisy sphere": (lambda z: z @ z, 1e-3),
    "noisy ellipsoid": (lambda z: WEIGHTS @ z**2, 1e-3),
}


def problems() -> Problems:
    return {f"{name} n={N}": partial(_task, name) for name in SHAPES}


def _task(name: str, seed: int) -> Task:
    rng = placement_rng(name, seed)
    (shape, noise), centre = SHAPES[name], rng.uniform(-4, 4, N)

    def objective(x: Array) -> float:
        return shape(x - centre) * (1 + noise * rng.standard_normal())

    statement = Statement(100 * N, np.tile([-5.0, 5.0], (N, 1)))
    targets = shape(centre) * np.logspace(-0.2, -6, 30)
    return Task(objective, statement, tuple(targets.tolist()))
