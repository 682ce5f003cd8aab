"""A case under constraints that bind, with all local minima still at the height 0.

z gains a variable t, which the margin c = t − surface(z) ties to the others, and f gains a multiple
of c. So f falls without limit outside the constraint, and is not convex even where the shape is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.task import Array
from bench.verdicts.cases import Case, reflect
from bench.verdicts.shapes import SHAPES

KINDS = ("curved", "repeated", "degenerate", "dependent", "kinked")


@dataclass
class BoundCase(Case):
    """Its z lists the shape's variables, then those of a kink, then t."""

    kind: str
    is_equality: bool
    multiplier: float
    tilt: Array
    bend: float
    c_unit: float

    def __str__(self) -> str:
        relation = "=" if self.is_equality else ">="
        return f"{super().__str__()} c{relation}0 multiplier={self.multiplier:.0e}"

    def function(self, z: Array) -> tuple[float, Array]:
        value, gradient = SHAPES[self.shape](z[: len(self.tilt)], self.weights)
        multiplier = 0.0 if self.kind == "degenerate" else self.multiplier
        return _add_margin(value, gradient, z, self.tilt, self.bend, multiplier)

    def height(self, z: Array) -> float:
        """A violation counts as a rise."""
        n, margin = len(self.tilt), _margin(z, self.tilt, self.bend)[0]
        value = super().function(z[:n])[0]
        if self.kind == "degenerate":
            return value + margin**2 + max(0, -margin)
        return value + self.multiplier * (abs(margin) + (abs(z[n:-1]) + 0.5 * z[n:-1]).sum())

    def constraints(self) -> list[dict[str, Any]]:
        one = {"type": "eq" if self.is_equality else "ineq", "fun": lambda x: self._rows(x)[0]}
        if self.has_gradient:
            one["jac"] = lambda x: self.by_x(self._rows(x)[1])
        return [one] * (2 if self.kind == "repeated" else 1)

    def _rows(self, x: Array) -> tuple[Array, Array]:
        count = 3 if self.kind in ("dependent", "degenerate") else 1
        return _rows(self.z_of(x), self.tilt, self.bend, self.c_unit, count)


def _smooth_margin(z: Array, tilt: Array, bend: float) -> tuple[float, Array]:
    n, slopes = len(tilt), np.zeros(len(z))
    slopes[:n], slopes[-1] = -tilt - bend * z[:n], 1
    return z[-1] - z[:n] @ (tilt + 0.5 * bend * z[:n]), slopes


def _margin(z: Array, tilt: Array, bend: float) -> tuple[float, Array]:
    n, (margin, slopes) = len(tilt), _smooth_margin(z, tilt, bend)
    slopes[n:-1] = -np.sign(z[n:-1])
    return margin - np.abs(z[n:-1]).sum(), slopes


def _add_margin(
    value: float, gradient: Array, z: Array, tilt: Array, bend: float, multiplier: float
) -> tuple[float, Array]:
    n, (margin, slopes) = len(tilt), _smooth_margin(z, tilt, bend)
    if multiplier == 0:  # the minimum is on the constraint all the same
        value, slopes = value + margin**2, 2 * margin * slopes
    else:
        # Half the slope of the kink, so that the minimum lies on it.
        slopes[n:-1] = 0.5
        value += multiplier * (margin + 0.5 * z[n:-1].sum())
        slopes *= multiplier
    slopes[:n] += gradient
    return value, slopes


def _rows(z: Array, tilt: Array, bend: float, unit: float, count: int) -> tuple[Array, Array]:
    """The margin, and then others that say the same."""
    margin, slopes = _margin(z, tilt, bend)
    values = np.array([margin, 3 * margin, np.arcsinh(margin)])
    factors = np.array([1, 3, 1 / np.hypot(1, margin)])
    return unit * values[:count], unit * np.outer(factors[:count], slopes)


def bind(case: Case, kind: str, rng: np.random.Generator) -> BoundCase:
    n, more = len(case.start), 3 if kind == "kinked" else 1
    mirrors = np.hstack([case.mirrors, rng.normal(size=(len(case.mirrors), more)) / np.sqrt(n)])
    mirrors /= np.linalg.norm(mirrors, axis=1, keepdims=True)
    units = np.append(case.units, np.full(more, case.units[0]))
    centre = np.append(case.centre, case.centre[0] * rng.normal(size=more))
    z = np.append(case.z_of(case.start), rng.normal(size=more))
    start = centre + units * reflect(z, mirrors[::-1])
    if len(mirrors) == 0:
        start[:n] = case.start
    return BoundCase(
        **vars(case) | {"mirrors": mirrors, "units": units, "centre": centre, "start": start},
        kind=kind,
        is_equality=kind == "dependent" or (kind in ("curved", "repeated") and rng.random() < 0.5),
        multiplier=10 ** rng.uniform(-1, 1),
        tilt=rng.normal(size=n) / np.sqrt(n) * (rng.random() < 0.7),
        bend=rng.normal() / n,
        c_unit=10 ** (rng.uniform(-6, 6) * (rng.random() < 0.5)),
    )
