"""Residuals of the problems of Moré, Garbow and Hillstrom (ACM TOMS 7, 1981).

Each takes points as the columns of `x` and returns a list of residuals or blocks of them, with a
column per point. All are analytic, so that one call with complex steps gives the whole Jacobian.
"""

import numpy as np
from numpy import arctan, cos, exp, log, pi, sin, sqrt

from bench.task import Array

Residuals = list[Array]


def _count(last: int) -> Array:
    """The column 1, 2, ..., last."""
    return np.arange(1.0, last + 1)[:, None]


def _column(numbers: str) -> Array:
    return np.array(numbers.split(), dtype=float)[:, None]


def _neighbours(x: Array) -> tuple[Array, Array]:
    """Each variable's predecessor and successor, with zeros beyond the ends."""
    zero = np.zeros_like(x[:1])
    return np.vstack([zero, x[:-1]]), np.vstack([x[1:], zero])


def rosenbrock(x: Array) -> Residuals:
    return [10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]]


def freudenstein_roth(x: Array) -> Residuals:
    a, b = x
    return [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b]


def powell_badly_scaled(x: Array) -> Residuals:
    return [1e4 * x[0] * x[1] - 1, exp(-x[0]) + exp(-x[1]) - 1.0001]


def brown_badly_scaled(x: Array) -> Residuals:
    return [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2]


def beale(x: Array) -> Residuals:
    return [y - x[0] * (1 - x[1] ** power) for power, y in enumerate((1.5, 2.25, 2.625), 1)]


def jennrich_sampson(x: Array) -> Residuals:
    i = _count(10)
    return [2 + 2 * i - exp(i * x[0]) - exp(i * x[1])]


def helical_valley(x: Array) -> Residuals:
    turn = arctan(x[1] / x[0]) / (2 * pi) + 0.5 * (x[0].real < 0)
    return [10 * (x[2] - 10 * turn), 10 * (sqrt(x[0] ** 2 + x[1] ** 2) - 1), x[2]]


_BARD = _column(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.10 4.39")


def bard(x: Array) -> Residuals:
    u = _count(15)
    return [_BARD - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])]


_GAUSSIAN = _column(
    ".0009 .0044 .0175 .0540 .1295 .2420 .3521 .3989 .3521 .2420 .1295 .0540 .0175 .0044 .0009"
)


def gaussian(x: Array) -> Residuals:
    t = (8 - _count(15)) / 2
    return [x[0] * exp(-x[1] * (t - x[2]) ** 2 / 2) - _GAUSSIAN]


def gulf(x: Array) -> Residuals:
    t = _count(99) / 100
    offset = 25 + (-50 * log(t)) ** (2 / 3) - x[1]
    return [exp(-((offset * np.sign(offset.real)) ** x[2]) / x[0]) - t]


def box_3d(x: Array) -> Residuals:
    t = _count(10) / 10
    return [exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))]


def powell_singular(x: Array) -> Residuals:
    a, b, c, d = x[::4], x[1::4], x[2::4], x[3::4]
    return [a + 10 * b, sqrt(5) * (c - d), (b - 2 * c) ** 2, sqrt(10) * (a - d) ** 2]


def wood(x: Array) -> Residuals:
    a, b, c, d = x
    valleys = [10 * (b - a**2), 1 - a, sqrt(90) * (d - c**2), 1 - c]
    return [*valleys, sqrt(10) * (b + d - 2), (b - d) / sqrt(10)]


def brown_dennis(x: Array) -> Residuals:
    t = _count(20) / 5
    return [(x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2]


def biggs_exp6(x: Array) -> Residuals:
    t = _count(13) / 10
    y = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
    return [x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - y]


def watson(x: Array) -> Residuals:
    powers = (_count(29) / 29) ** np.arange(len(x))
    derivative = powers[:, :-1] @ (_count(len(x) - 1) * x[1:])
    return [derivative - (powers @ x) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1]


def penalty_1(x: Array) -> Residuals:
    return [sqrt(1e-5) * (x - 1), (x**2).sum(axis=0) - 0.25]


def penalty_2(x: Array) -> Residuals:
    i, growth = _count(len(x)), exp(x / 10)
    y = exp(i[1:] / 10) + exp(i[:-1] / 10)
    return [
        x[0] - 0.2,
        sqrt(1e-5) * (growth[1:] + growth[:-1] - y),
        sqrt(1e-5) * (growth[1:] - exp(-0.1)),
        (i[::-1] * x**2).sum(axis=0) - 1,
    ]


def variably_dimensioned(x: Array) -> Residuals:
    weighted = (_count(len(x)) * (x - 1)).sum(axis=0)
    return [x - 1, weighted, weighted**2]


def trigonometric(x: Array) -> Residuals:
    return [len(x) - cos(x).sum(axis=0) + _count(len(x)) * (1 - cos(x)) - sin(x)]


def brown_almost_linear(x: Array) -> Residuals:
    return [x[:-1] + x.sum(axis=0) - (len(x) + 1), x.prod(axis=0) - 1]


def boundary_value(x: Array) -> Residuals:
    h = 1 / (len(x) + 1)
    before, after = _neighbours(x)
    return [2 * x - before - after + h**2 * (x + h * _count(len(x)) + 1) ** 3 / 2]


def integral_equation(x: Array) -> Residuals:
    h = 1 / (len(x) + 1)
    t = h * _count(len(x))
    kernel = np.minimum(t, t.T) * (1 - np.maximum(t, t.T))
    return [x + h / 2 * kernel @ (x + t + 1) ** 3]


def broyden_tridiagonal(x: Array) -> Residuals:
    before, after = _neighbours(x)
    return [(3 - 2 * x) * x - before - 2 * after + 1]


def broyden_banded(x: Array) -> Residuals:
    n = len(x)
    band = np.tri(n, k=1) - np.tri(n, k=-6) - np.eye(n)
    return [x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))]


def linear_full_rank(x: Array) -> Residuals:
    """With 2n residuals."""
    return [np.vstack([x, np.zeros_like(x)]) - x.mean(axis=0) - 1]


def linear_rank_1(x: Array) -> Residuals:
    """With 2n residuals."""
    return [_count(2 * len(x)) * (_count(len(x)) * x).sum(axis=0) - 1]


def chebyquad(x: Array) -> Residuals:
    z = 2 * x - 1
    residuals, previous, polynomial = [], 1, z
    for degree in range(1, len(x) + 1):
        integral = 0 if degree % 2 else 1 / (1 - degree**2)
        residuals.append(polynomial.mean(axis=0) - integral)
        previous, polynomial = polynomial, 2 * z * polynomial - previous
    return residuals
