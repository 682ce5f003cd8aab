"""Models as users write them, each with a way to draw its true parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import erf, erfc, expit

from bench.task import Array


@dataclass(frozen=True)
class Shape:
    model: Callable[..., Array]
    x: Array
    truths: Any  # a (low, high) pair for each parameter
    box: Any  # likewise, as a user with no idea would set it
    heights: slice | list[int]  # the parameters that a careless user starts at 1
    noise: float

    def draw(self, rng: Generator) -> tuple[Array, Array]:
        truth = rng.uniform(*np.transpose(self.truths))
        clean = self.model(self.x, *truth)
        return truth, clean + rng.normal(0, self.noise, clean.shape)


def gaussian(x: Any, height: Any, place: Any, width: Any, floor: Any) -> Array:
    return height * np.exp(-0.5 * ((x - place) / width) ** 2) + floor


def star(grid: Array, *p: float) -> Array:
    height, x0, y0, long, short, angle, floor = p
    c, s, x, y = np.cos(angle), np.sin(angle), grid[0] - x0, grid[1] - y0
    return floor + height * np.exp(
        -0.5 * (((x * c + y * s) / long) ** 2 + ((y * c - x * s) / short) ** 2)
    )


def peaks(x: Array, *p: float) -> Array:
    height, place, width = np.reshape(p, (-1, 3)).T
    return np.exp(-(((x[:, None] - place) / width) ** 2)) @ height


def sine(x: Array, height: float, rate: float, phase: float, floor: float) -> Array:
    return height * np.sin(rate * x + phase) + floor


def two_decays(x: Array, a: float, quick: float, b: float, slow: float) -> Array:
    return a * np.exp(-x / quick) + b * np.exp(-x / slow)


def dose_response(x: Array, bottom: float, top: float, middle: float, slope: float) -> Array:
    return bottom + (top - bottom) / (1 + 10 ** (slope * (middle - x)))


def resonance(x: Array, area: float, place: float, width: float, a: float, b: float) -> Array:
    return area * width / np.pi / ((x - place) ** 2 + width**2) + a * x + b


def lorentzians(x: Array, floor: float, *p: float) -> Array:
    place, width, height = np.reshape(p, (3, -1))
    return floor + 1 / (1 + ((x[:, None] - place) / width) ** 2) @ height


def ringing(x: Array, height: float, life: float, rate: float, phase: float, floor: float) -> Array:
    return height * np.exp(-x / life) * np.cos(rate * x + phase) + floor


def two_tones(x: Array, *p: float) -> Array:
    return sum(a * np.sin(w * x) + b * np.cos(w * x) for a, b, w in np.reshape(p, (-1, 3)))


def power_law(x: Array, factor: float, exponent: float, floor: float) -> Array:
    return factor * x**exponent + floor


def edge(x: Array, height: float, place: float, width: float, floor: float) -> Array:
    return height * erf((x - place) / width) + floor


def bump_on_drift(x: Array, height: float, place: float, width: float, a: float, b: float) -> Array:
    return gaussian(x, height, place, width, a * x + b)


def enzyme(x: Array, top: float, half: float, inhibition: float) -> Array:
    return top * x / (half + x + x**2 / inhibition)


def tailed_peak(x: Array, area: float, place: float, width: float, tail: float, c: float) -> Array:
    z = (width / tail - (x - place) / width) / np.sqrt(2)
    return c + area / 2 / tail * np.exp(0.5 * (width / tail) ** 2 - (x - place) / tail) * erfc(z)


def chirp(x: Array, a: float, b: float, rate: float, rise: float, floor: float) -> Array:
    return a * np.sin((rate + rise * x) * x) + b * np.cos((rate + rise * x) * x) + floor


def steps(x: Array, floor: float, *p: float) -> Array:
    height, place, width = np.reshape(p, (-1, 3)).T
    return floor + expit((x[:, None] - place) / width) @ height


def doublet(x: Array, *p: float) -> Array:
    first, place, second, other_place, width, slope, floor = p
    lines = first / np.cosh((x - place) / width) + second / np.cosh((x - other_place) / width)
    return lines + slope * (x - 590) + floor


def stretched_decay(x: Array, height: float, life: float, power: float, floor: float) -> Array:
    return height * np.exp(-((x / life) ** power)) + floor


def _peaks(count: int) -> Shape:
    truths, box = [(100, 500), (5, 95), (0.7, 3)], [(0, 1000), (0, 100), (0.3, 10)]
    return Shape(peaks, np.linspace(0, 100, 400), truths * count, box * count, np.s_[::3], 5)


_TURN = 2 * np.pi
_EPOCH = 1.7e9  # in seconds
# fmt: off
TUNED_ON = {
    "gaussian": Shape(
        gaussian, np.linspace(0, 20, 50), [(500, 2000), (6, 14), (1, 2), (10, 50)],
        [(0, 5000), (0, 20), (0.2, 10), (0, 200)], [0, 3], 20,
    ),
    "star": Shape(
        star, np.indices((17, 17)).reshape(2, -1).astype(float),
        [(500, 2000), (6, 10), (6, 10), (2.8, 3.5), (1.5, 2.2), (0.3, 1.2), (5, 50)],
        [(0, 5000), (0, 16), (0, 16), (0.5, 8), (0.5, 8), (-2, 2), (-100, 200)], [0, 6], 100,
    ),
    "five peaks": _peaks(5),
    "eight peaks": _peaks(8),
    "sine": Shape(
        sine, np.linspace(0, 20, 200), [(100, 300), (1, 25), (0.5, 5.5), (-100, 100)],
        [(0, 1000), (0, 30), (0, _TURN), (-500, 500)], [0, 3], 50,
    ),
    "two decays": Shape(
        two_decays, np.linspace(0, 30, 150), [(2000, 5000), (0.5, 1.5), (500, 2000), (5, 12)],
        [(0, 1e4), (0, 50), (0, 1e4), (0, 50)], [0, 2], 15,
    ),
    "dose response": Shape(
        dose_response, np.linspace(-9, -3, 24), [(100, 500), (3000, 9000), (-7, -5), (0.7, 2)],
        [(0, 2e4), (0, 2e4), (-10, -2), (0.1, 5)], [0, 1], 80,
    ),
    "resonance": Shape(
        resonance, np.linspace(400, 700, 300),
        [(2e4, 8e4), (480, 620), (5, 15), (0.2, 1), (50, 300)],
        [(0, 2e5), (400, 700), (0.5, 100), (-5, 5), (-2000, 2000)], [0, 3, 4], 30,
    ),
    "bump in unix time": Shape(
        bump_on_drift, _EPOCH + np.linspace(0, 600, 120),
        [(200, 800), (_EPOCH + 200, _EPOCH + 400), (15, 40), (0.1, 0.1), (-1.7e8, -1.7e8 + 99)],
        [(0, 2000), (_EPOCH, _EPOCH + 600), (2, 200), (-1, 1), (-2e9, 2e9)], [0, 3, 4], 10,
    ),
    "three steps": Shape(
        steps, np.linspace(0, 100, 250), [(50, 90)] + [(100, 400), (8, 92), (0.5, 2)] * 3,
        [(0, 500)] + [(-1000, 1000), (0, 100), (0.1, 10)] * 3, [0, 1, 4, 7], 8,
    ),
}
HELD_OUT = {
    "six lorentzians": Shape(
        lorentzians, np.linspace(0, 10, 500),
        [(20, 80)] + [(0.5, 9.5)] * 6 + [(0.05, 0.2)] * 6 + [(200, 900)] * 6,
        [(0, 300)] + [(0, 10)] * 6 + [(0.02, 1)] * 6 + [(0, 2000)] * 6, [0, *range(13, 19)], 10,
    ),
    "ringing": Shape(
        ringing, np.linspace(0, 10, 250), [(300, 900), (2, 6), (3, 40), (0.5, 5.5), (-50, 50)],
        [(0, 2000), (0.1, 20), (0, 50), (0, _TURN), (-200, 200)], [0, 4], 30,
    ),
    "two tones": Shape(
        two_tones, np.sort(np.random.default_rng(0).uniform(0, 20, 200)),
        [(100, 300), (-300, 300), (1, 7), (50, 150), (-100, 100), (8, 14)],
        [(-500, 500), (-500, 500), (0.1, 15)] * 2, [0, 1, 3, 4], 40,
    ),
    "power law": Shape(
        power_law, np.geomspace(1, 1000, 40), [(1e4, 1e5), (-1.2, -0.4), (100, 900)],
        [(0, 1e6), (-3, 1), (0, 5000)], [0, 2], 100,
    ),
    "edge": Shape(
        edge, np.linspace(-5, 5, 80), [(1e3, 4e3), (-3, 3), (0.3, 1), (4e3, 6e3)],
        [(-1e4, 1e4), (-5, 5), (0.05, 5), (0, 2e4)], [0, 3], 100,
    ),
    "enzyme": Shape(
        enzyme, np.geomspace(1e-6, 1e-2, 30), [(2e-9, 9e-9), (2e-5, 3e-4), (2e-3, 8e-3)],
        [(0, 1e-7), (0, 1e-2), (1e-4, 1e-1)], [0], 5e-11,
    ),
    "tailed peak": Shape(
        tailed_peak, np.linspace(0, 12, 160),
        [(3e4, 9e4), (3, 6), (0.2, 0.4), (0.5, 1.2), (200, 900)],
        [(0, 3e5), (0, 12), (0.05, 2), (0.1, 5), (0, 5000)], [0, 4], 300,
    ),
    "chirp": Shape(
        chirp, np.linspace(0, 5, 300), [(40, 90), (-90, 90), (3, 9), (0.5, 2), (100, 300)],
        [(-200, 200), (-200, 200), (0, 12), (0, 3), (0, 1000)], [0, 1, 4], 15,
    ),
    "doublet on a slope": Shape(
        doublet, np.linspace(580, 600, 200),
        [(3e3, 8e3), (586, 589), (1e3, 4e3), (592, 595), (0.4, 0.9), (-20, 20), (500, 900)],
        [(0, 2e4), (580, 600), (0, 2e4), (580, 600), (0.1, 5), (-100, 100), (0, 3000)],
        [0, 2, 5, 6], 80,
    ),
    "stretched decay": Shape(
        stretched_decay, np.geomspace(1e-3, 100, 90),
        [(2e5, 9e5), (0.3, 5), (0.4, 0.9), (1e4, 5e4)],
        [(0, 2e6), (0, 100), (0.1, 2), (0, 2e5)], [0, 3], 5e3,
    ),
}
# fmt: on
SHAPES = TUNED_ON | HELD_OUT
