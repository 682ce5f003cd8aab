"""One problem for each seed: a shape, then a placement, units, a precision and a start."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.task import Array
from bench.verdicts.shapes import SHAPES

# Either side of each n at which the solver changes its ways.
SMALL_SIZES = (1, 2, 2, 3, 3, 4, 6, 7, 8, 12, 13)
MIDDLE_SIZES = (32, 33, 64, 65)
LARGE_SIZES = (200, 201, 256, 257)
SIZES_WITH_GRADIENT = (1000, 1001, 50_000, 50_001)


@dataclass
class Case:
    """f(x) = f_unit · (floor + shape(z)), with z = R·(x − centre)/units."""

    shape: str
    weights: Array
    mirrors: Array  # R is the product of the reflections in these rows
    centre: Array
    units: Array
    f_unit: float
    floor: float
    precision: str
    noise: float
    has_gradient: bool
    start: Array
    rng: np.random.Generator

    def __str__(self) -> str:
        shift = np.abs(self.centre / self.units).max()
        return (
            f"{self.shape} n={len(self.start)} {self.precision} gradient={self.has_gradient} "
            f"rotated={len(self.mirrors) > 0} shift={shift:.0e} x~{self.units[0]:.0e} "
            f"f~{self.f_unit:.0e} floor={self.floor:.0e} noise={self.noise:.0e} "
            f"gap={self.gap(self.start):.0e}"
        )

    def gap(self, x: Array) -> float:
        """The true height above the minimum, in units of f."""
        return self.height(self.z_of(x))

    def tolerance(self, x: Array) -> float:
        """A gap below it is a minimum: 1e-6, or what the digits of x and f and the noise hide."""
        digit = np.finfo(np.float32 if self.precision == "single" else float).eps
        signs = np.random.default_rng(0).choice([-1, 1], len(x))
        last_digit = abs(self.gap(x + signs * np.spacing(x)) - self.gap(x))
        return 1e-6 + 30 * (last_digit + digit * abs(self.floor) + self.noise)

    def objective(self, x: Array) -> Any:
        value, gradient = self.function(self.z_of(x))
        value += self.noise * self.rng.normal() if self.noise else 0
        value = self.rounded(self.f_unit * (self.floor + value))
        if not self.has_gradient:
            return value
        return value, self.rounded(self.by_x(self.f_unit * gradient))

    def rounded(self, numbers: Any) -> Any:
        return (np.float32 if self.precision == "single" else np.float64)(numbers)

    def function(self, z: Array) -> tuple[float, Array]:
        return SHAPES[self.shape](z, self.weights)

    def height(self, z: Array) -> float:
        return self.function(z)[0]

    def z_of(self, x: Array) -> Array:
        return _z_of(x, self.centre, self.units, self.mirrors)

    def by_x(self, slopes: Array) -> Array:
        """From derivatives by z: a gradient, or one in each row."""
        return _by_x(slopes, self.units, self.mirrors)


def reflect(vector: Array, mirrors: Array) -> Array:
    for mirror in mirrors:
        mirror = mirror.copy()  # Numba's product wants it contiguous
        vector = vector - np.asarray(2 * (vector @ mirror)).reshape(*vector.shape[:-1], 1) * mirror
    return vector


def _z_of(x: Array, centre: Array, units: Array, mirrors: Array) -> Array:
    return reflect((x - centre) / units, mirrors)


def _by_x(slopes: Array, units: Array, mirrors: Array) -> Array:
    return reflect(slopes, mirrors[::-1]) / units


def draw_case(seed: int, most_variables: int = 50_001, least_variables: int = 1) -> Case:
    """One that is made larger than it was drawn gets a gradient, as the largest do."""
    rng = np.random.default_rng(seed)

    def maybe(chance: float, low: float, high: float, otherwise: float) -> float:
        return 10 ** rng.uniform(low, high) if rng.random() < chance else otherwise

    shape, has_gradient = str(rng.choice(list(SHAPES))), bool(rng.random() < 0.5)
    groups = [SMALL_SIZES, MIDDLE_SIZES, LARGE_SIZES, SIZES_WITH_GRADIENT]
    group = rng.choice(4, p=[0.955, 0.03, 0.008, 0.007])
    n = min(int(rng.choice(groups[group])), most_variables)
    has_gradient |= group == 3 or n < least_variables
    n = max(n, least_variables)
    precision = str(rng.choice(["double", "single", "noisy"], p=[0.6, 0.2, 0.2]))
    mirrors = rng.normal(size=(2 * (rng.random() < 0.5), n))
    mirrors /= np.linalg.norm(mirrors, axis=1, keepdims=True)
    units = maybe(0.5, -12, 12, 1) * 10 ** (rng.uniform(-3, 3, n) * (rng.random() < 0.2))
    centre = units * maybe(0.3, 0, 9, 1) * rng.normal(size=n)

    kind = rng.choice(["near", "far", "symmetric", "by the origin"], p=[0.5, 0.1, 0.3, 0.1])
    z = rng.normal(size=n) * (10 ** rng.uniform(1, 3) if kind == "far" else 1)
    if kind == "symmetric":
        z = np.full(n, rng.choice([0.0, 0.5, 2]))
        z[0] *= rng.integers(2)
    start = centre + units * reflect(z, mirrors[::-1])
    if kind == "by the origin":
        start = units * maybe(0.5, -6, -2, 0) * np.ones(n)
        centre = units * rng.normal(size=n)
    return Case(
        shape=shape,
        weights=np.geomspace(1, maybe(0.6, 0, 3, 1), n),
        mirrors=mirrors,
        centre=centre,
        units=units,
        f_unit=maybe(0.5, -12, 12, 1),
        floor=maybe(0.6, -1, 3, 0) * rng.choice([-1, 1]),
        precision=precision,
        noise=10 ** rng.uniform(-9, -2.5) if precision == "noisy" else 0,
        has_gradient=has_gradient,
        start=start,
        rng=rng,
    )
