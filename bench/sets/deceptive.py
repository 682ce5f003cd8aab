"""Landscapes made to mislead. Each has the least value 0 by construction, in the box [-5, 5]ⁿ."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from bench.task import Array, Problems, Statement, Task, placement_rng

HALF_WIDTH = 5.0

Function = Callable[[Array], float]
Landscape = tuple[Function, Array]  # the function and a point where it is 0


def hidden_well(n: int, rng: Generator) -> Landscape:
    """A wide funnel leads to 1. Far from it lies a well that fills 0.3% of the box."""
    best, decoy = _distant_pair(n, rng)
    radius = _radius_of_share(0.003, n)

    def function(x: Array) -> float:
        funnel = 1 + 0.02 * _square(x - decoy)
        return funnel * min(1.0, _square(x - best) / radius**2)

    return function, best


def double_funnel(n: int, rng: Generator) -> Landscape:
    """Two rippled funnels, of which the deeper is the narrower."""
    best, decoy = _distant_pair(n, rng)
    rotation = _rotation(n, rng)

    def rippled(offset: Array) -> float:
        return _square(offset) + 3 * _square(np.sin(math.pi * rotation.dot(offset)))

    return lambda x: min(rippled(x - best), 0.5 + 0.3 * rippled(x - decoy)), best


def many_wells(n: int, rng: Generator) -> Landscape:
    """Forty wells whose depths follow no trend. The deepest is the narrowest."""
    centres = rng.uniform(-4, 4, (40, n))
    floors = np.append(0.0, rng.uniform(0.5, 3, 39))
    curvatures = np.append(1.0, rng.uniform(0.4, 1, 39))
    return lambda x: (floors + curvatures * ((x - centres) ** 2).sum(axis=1)).min(), centres[0]


def mesa(n: int, rng: Generator) -> Landscape:
    """Exactly flat but for one dip that fills 0.5% of the box."""
    best = _interior_point(n, rng)
    radius = _radius_of_share(0.005, n)
    return lambda x: 1 - max(0.0, 1 - _square(x - best) / radius**2) ** 2, best


def terraces(n: int, rng: Generator) -> Landscape:
    """A cone cut into flat steps, so that every derivative is zero."""
    best, stretch = _interior_point(n, rng), _stretch(n, 10, rng)
    return lambda x: float(np.floor(4 * np.abs(stretch.dot(x - best))).sum()), best


def kinked_cone(n: int, rng: Generator) -> Landscape:
    """The largest of several absolute values, with no edge along an axis."""
    best, stretch = _interior_point(n, rng), _stretch(n, 10, rng)
    return lambda x: np.abs(stretch.dot(x - best)).max(), best


def kinked_valley(n: int, rng: Generator) -> Landscape:
    """A curved valley whose floor is a crease."""
    best, rotation = _interior_point(n, rng), _rotation(n, rng)

    def function(x: Array) -> float:
        z = rotation.dot(x - best)
        return z[0] ** 2 + 10 * np.abs(z[1:] - 0.3 * z[:-1] ** 2).sum()

    return function, best


def cliff_edge(n: int, rng: Generator) -> Landscape:
    """The slope runs down to the foot of an oblique wall, behind which lies a shallower bowl."""
    best, rotation = _interior_point(n, rng), _rotation(n, rng)

    def function(x: Array) -> float:
        z = rotation.dot(x - best)
        return _square(z) + (z[0] if z[0] >= 0 else 2 + z[0])

    return function, best


def on_bounds(n: int, rng: Generator) -> Landscape:
    """A bowl inside the box leads to 1. The minimum presses on bounds in half of the variables."""
    best, stretch = _interior_point(n, rng), _stretch(n, 3, rng)
    outward = rng.permutation(np.arange(n) < n // 2) * rng.choice([-1.0, 1.0], n)
    best = np.where(outward != 0, HALF_WIDTH * outward, best)
    decoy = -0.3 * best

    def function(x: Array) -> float:
        offset = x - best
        steep = _square(stretch.dot(offset)) - outward.dot(offset)
        return min(steep, 1 + _square(x - decoy))

    return function, best


def fine_ripples(n: int, rng: Generator) -> Landscape:
    """A bowl with about a hundred shallow ripples across each direction."""
    best, stretch = _interior_point(n, rng), _stretch(n, 3, rng)

    def function(x: Array) -> float:
        z = stretch.dot(x - best)
        return _square(z) + 0.05 * _square(np.sin(20 * z))

    return function, best


def rings(n: int, rng: Generator) -> Landscape:
    """Concentric ridges, with a whole shell of local minima between each two."""
    best = _interior_point(n, rng)

    def function(x: Array) -> float:
        distance = math.sqrt(_square(x - best))
        return 0.05 * distance**2 + math.sin(math.pi * distance) ** 2

    return function, best


LANDSCAPES = (
    (hidden_well, 2),
    (hidden_well, 5),
    (double_funnel, 4),
    (many_wells, 6),
    (mesa, 3),
    (terraces, 5),
    (kinked_cone, 8),
    (kinked_valley, 3),
    (cliff_edge, 4),
    (on_bounds, 6),
    (fine_ripples, 8),
    (rings, 4),
)


def problems() -> Problems:
    return {f"{build.__name__} n={n}": partial(_task, build, n) for build, n in LANDSCAPES}


def _task(build: Callable[[int, Generator], Landscape], n: int, seed: int) -> Task:
    function, best = build(n, placement_rng(f"{build.__name__} {n}", seed))
    assert function(best) == 0
    statement = Statement(budget=5000 * n, box=np.tile([-HALF_WIDTH, HALF_WIDTH], (n, 1)))
    return Task(function, statement, (1e-6,))


def _square(vector: Array) -> float:
    return float(vector.dot(vector))


def _interior_point(n: int, rng: Generator) -> Array:
    return rng.uniform(-3.5, 3.5, n)


def _distant_pair(n: int, rng: Generator) -> tuple[Array, Array]:
    """Two points in opposite orthants."""
    signs = rng.choice([-1.0, 1.0], n)
    return signs * rng.uniform(1.5, 3.5, n), -signs * rng.uniform(0.5, 2.5, n)


def _radius_of_share(share: float, n: int) -> float:
    """The radius of a ball with this share of the box's volume."""
    unit_ball = math.pi ** (n / 2) / math.gamma(n / 2 + 1)
    return 2 * HALF_WIDTH * (share / unit_ball) ** (1 / n)


def _rotation(n: int, rng: Generator) -> Array:
    orthogonal, triangular = np.linalg.qr(rng.standard_normal((n, n)))
    return orthogonal * np.sign(np.diag(triangular))


def _stretch(n: int, ratio: float, rng: Generator) -> Array:
    """A rotation, followed by scales from 1 to `ratio`."""
    return np.geomspace(1, ratio, n)[:, None] * _rotation(n, rng)
