"""Functions of z and weights, with their gradients, and the same as residuals.

All local minima of a shape have the value 0, and its features have a size of about 1.
"""

from collections.abc import Callable

import numpy as np

from bench.task import Array

Shape = Callable[[Array, Array], tuple[float, Array]]
Residuals = Callable[[Array, Array], tuple[Array, Array]]  # with their Jacobian


def _bowl(z: Array, weights: Array) -> tuple[float, Array]:
    return weights @ z**2, 2 * weights * z


def _lopsided(z: Array, weights: Array) -> tuple[float, Array]:
    root = np.sqrt(1 + z**2)
    rise = z + z**2 / (1 + root)
    return weights @ (rise**2 + 0.1 * z**2), weights * (2 * rise * (1 + z / root) + 0.2 * z)


def _flat(z: Array, weights: Array) -> tuple[float, Array]:
    return weights @ z**4, 4 * weights * z**3


def _valley(z: Array, weights: Array) -> tuple[float, Array]:
    floor = z[1:] - z[0] ** 2
    gradient = np.append(2 * z[0] - 40 * z[0] * floor.sum(), 20 * floor)
    return z[0] ** 2 + 10 * floor @ floor, gradient


def _well(z: Array, weights: Array) -> tuple[float, Array]:
    value, gradient = _bowl(z, weights)
    return np.log1p(value), gradient / (1 + value)


def _kinks(z: Array, weights: Array) -> tuple[float, Array]:
    return weights @ np.abs(z), weights * np.sign(z)


def _twin_wells(z: Array, weights: Array) -> tuple[float, Array]:
    """A saddle or a maximum wherever a coordinate is 0."""
    return weights @ (z**2 - 1) ** 2, 4 * weights * z * (z**2 - 1)


def _flat_saddle(z: Array, weights: Array) -> tuple[float, Array]:
    """As above along the first coordinate, but with no curvature at 0 to give it away."""
    value, gradient = _bowl(z[1:], weights[1:])
    return value + (z[0] ** 4 - 1) ** 2, np.append(8 * z[0] ** 3 * (z[0] ** 4 - 1), gradient)


SHAPES: dict[str, Shape] = {
    shape.__name__[1:]: shape
    for shape in (_bowl, _lopsided, _flat, _valley, _well, _kinks, _twin_wells, _flat_saddle)
}


def _each(weights: Array, values: Array, slopes: Array) -> tuple[Array, Array]:
    return np.sqrt(weights) * values, np.diag(np.sqrt(weights) * slopes)


def _lopsided_residuals(z: Array, weights: Array) -> tuple[Array, Array]:
    root = np.sqrt(1 + z**2)
    rise, bowl = _each(weights, z + z**2 / (1 + root), 1 + z / root), _each(0.1 * weights, z, 1)
    return np.append(rise[0], bowl[0]), np.vstack([rise[1], bowl[1]])


def _valley_residuals(z: Array, weights: Array) -> tuple[Array, Array]:
    residuals, jacobian = _each(np.full(len(z), 10.0), z - z[0] ** 2, 1)
    jacobian[1:, 0] = -2 * np.sqrt(10) * z[0]
    residuals[0], jacobian[0, 0] = z[0], 1
    return residuals, jacobian


def _well_residuals(z: Array, weights: Array) -> tuple[Array, Array]:
    residuals, jacobian = _each(weights, z, 1)
    if (total := residuals @ residuals) < 1e-12:
        return residuals, jacobian
    factor = np.sqrt(np.log1p(total) / total)
    slope = (1 / (1 + total) - factor**2) / (factor * total)
    return factor * residuals, factor * jacobian + slope * np.outer(residuals, weights * z)


def _flat_saddle_residuals(z: Array, weights: Array) -> tuple[Array, Array]:
    residuals, jacobian = _each(weights, z, 1)
    residuals[0], jacobian[0, 0] = z[0] ** 4 - 1, 4 * z[0] ** 3
    return residuals, jacobian


RESIDUALS: dict[str, Residuals] = {
    "bowl": lambda z, weights: _each(weights, z, 1),
    "lopsided": _lopsided_residuals,
    "flat": lambda z, weights: _each(weights, z**2, 2 * z),
    "valley": _valley_residuals,
    "well": _well_residuals,
    "kinks": lambda z, weights: _each(
        weights, np.sign(z) * np.sqrt(abs(z)), 0.5 / np.sqrt(abs(z) + (z == 0))
    ),
    "twin_wells": lambda z, weights: _each(weights, z**2 - 1, 2 * z),
    "flat_saddle": _flat_saddle_residuals,
}
