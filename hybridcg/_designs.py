"""Three classic problems of engineering design, with constraints.

Formulas and best known values are those usual in the literature: Arora's spring, Sandgren's
pressure vessel, and the welded beam in Coello's form.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import pi, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridcg._results.evaluations import Vector


@dataclass(frozen=True, eq=False)
class Design:
    """A built-in problem with constraints. `minimize` takes them, and its bounds, from it."""

    name: str
    cost: Callable[..., float] = field(repr=False)
    margins: Callable[..., list[float]] = field(repr=False)  # none may be negative
    bounds: tuple[tuple[float, float], ...] = field(repr=False)
    f_min: float = field(repr=False)
    x_min: tuple[float, ...] = field(repr=False)  # to six digits
    integrality: tuple[bool, ...] | None = field(default=None, repr=False)

    @property
    def n(self) -> int:
        return len(self.bounds)

    @property
    def region(self) -> Vector:
        return np.array(self.bounds, float)

    @property
    def constraints(self) -> list[dict[str, Any]]:
        return [{"type": "ineq", "fun": self._margins_at}]

    def __call__(self, x: ArrayLike) -> float:
        return self.cost(*np.asarray(x, float))

    def _margins_at(self, x: Vector) -> list[float]:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.margins(*x)

    def fill_in(self, request: Any) -> None:
        """Give a request whatever it does not state itself."""
        for name in ("bounds", "constraints", "integrality")[: 3 if request.is_global else 2]:
            if getattr(request, name) is None:
                setattr(request, name, getattr(self, name))


def _spring_weight(wire: float, coil: float, turns: float) -> float:
    return (turns + 2) * coil * wire**2


def _spring_margins(wire: float, coil: float, turns: float) -> list[float]:
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return [
        coil**3 * turns / (71785 * wire**4) - 1,
        1 - shear - 1 / (5108 * wire**2),
        140.45 * wire / (coil**2 * turns) - 1,
        1 - (wire + coil) / 1.5,
    ]


_PLATE = 0.0625  # inches; the two thicknesses are whole numbers of it


def _vessel_cost(shell: float, head: float, radius: float, length: float) -> float:
    shell, head = _PLATE * shell, _PLATE * head
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + (3.1661 * length + 19.84 * radius) * shell**2


def _vessel_margins(shell: float, head: float, radius: float, length: float) -> list[float]:
    volume = pi * radius**2 * (length + 4 / 3 * radius)
    return [_PLATE * shell - 0.0193 * radius, _PLATE * head - 0.00954 * radius, volume - 1_296_000]


def _beam_cost(weld: float, seam: float, depth: float, width: float) -> float:
    return 1.10471 * weld**2 * seam + 0.04811 * depth * width * (14 + seam)


def _beam_margins(weld: float, seam: float, depth: float, width: float) -> list[float]:
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    arm = np.hypot(seam, weld + depth) / 2
    inertia = 2 * sqrt(2) * weld * seam * (seam**2 / 12 + (weld + depth) ** 2 / 4)
    direct, twisting = load / (sqrt(2) * weld * seam), load * (span + seam / 2) * arm / inertia
    shear = np.sqrt(direct**2 + direct * twisting * seam / arm + twisting**2)
    buckling = 4.013 * young * depth * width**3 / (6 * span**2)
    buckling *= 1 - depth / (2 * span) * sqrt(young / (4 * rigidity))
    return [
        13_600 - shear,
        30_000 - 6 * load * span / (width * depth**2),
        width - weld,
        5 - 0.10471 * weld**2 - 0.04811 * depth * width * (14 + seam),
        weld - 0.125,
        0.25 - 4 * load * span**3 / (young * depth**3 * width),
        buckling - load,
    ]


DESIGNS = {
    design.name: design
    for design in (
        Design(
            "pressure_vessel",
            _vessel_cost,
            _vessel_margins,
            bounds=((1, 99), (1, 99), (10, 200), (10, 200)),
            f_min=6059.714335,
            x_min=(13, 7, 42.0984, 176.637),
            integrality=(True, True, False, False),
        ),
        Design(
            "spring",
            _spring_weight,
            _spring_margins,
            bounds=((0.05, 2), (0.25, 1.3), (2, 15)),
            f_min=0.012665233,
            x_min=(0.0516891, 0.356718, 11.2890),
        ),
        Design(
            "welded_beam",
            _beam_cost,
            _beam_margins,
            bounds=((0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)),
            f_min=1.7248523,
            x_min=(0.205730, 3.47049, 9.03662, 0.205730),
        ),
    )
}
