"""Each family takes a rough number of variables. The chain, the rocket, the steering, the cam and
the catalyst follow the formulas of the COPS collection, by Dolan, Moré and Munson."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.task import Array

INF = np.inf
FEASIBLE = 1e-8


@dataclass
class Program:
    cost: Callable[[Array], tuple[float, Array]]  # with its gradient
    start: Array
    lower: Array
    upper: Array
    constraints: Callable[[Array], Array]
    least: Array  # of those, as is the next
    most: Array
    rows: Any  # of the Jacobian's entries, as are the next two
    columns: Any
    entries: Callable[[Array], Array]

    def value(self, x: Array) -> float:
        """Infinite if it is infeasible."""
        values = self.constraints(x)
        excess = np.maximum(self.least - values, values - self.most).max()
        return self.cost(x)[0] if excess <= FEASIBLE else INF


def collocation(
    rates: Callable[[Any], Any],
    guess: Array,
    box: Array,
    ends: dict[tuple[int, int], float],
    duration: float | None,
    cost: Callable[[Array], tuple[float, Array]],
) -> Program:
    """By the trapezoid rule. `guess` has a row for each state and then one for the control, and
    `ends` fixes some of its entries. A free duration is the last variable, and starts at 1."""
    count, points = guess.shape
    states, steps, is_free = count - 1, points - 1, duration is None
    lower, upper = (np.repeat(side[:, None], points, 1) for side in np.transpose(box))
    for place, value in ends.items():
        guess[place] = lower[place] = upper[place] = value

    def split(z: Array) -> tuple[Array, float]:
        return z[: guess.size].reshape(count, points), (duration or z[-1]) / (2 * steps)

    def defects(z: Array) -> Array:
        y, half = split(z)
        slopes = np.array(rates(y))
        return (np.diff(y[:states]) - half * (slopes[:, 1:] + slopes[:, :-1])).ravel()

    def partials(y: Array) -> Array:
        """By state, variable and point. A complex step gives them exactly."""
        return np.stack([np.imag(rates(y + 1e-30j * e[:, None])) * 1e30 for e in np.eye(count)], 1)

    own = np.eye(states, count)
    used = (partials(guess + np.random.default_rng(0).random(guess.shape) / 100) != 0).any(2)
    state, variable = np.nonzero(used | (own > 0))

    def entries(z: Array) -> Array:
        y, half = split(z)
        terms, sign = -half * partials(y)[state, variable], own[state, variable, None]
        parts = [terms[:, :-1] - sign, terms[:, 1:] + sign]
        if is_free:
            slopes = np.array(rates(y))
            parts.append((slopes[:, 1:] + slopes[:, :-1]) / (-2 * steps))
        return np.concatenate(parts, None)

    row, column = (
        k[:, None] * m + np.arange(steps) for k, m in ((state, steps), (variable, points))
    )
    every, zero = np.arange(states * steps * is_free), np.zeros(states * steps)
    return Program(
        cost, np.append(guess, [1] * is_free), np.append(lower, [0] * is_free),
        np.append(upper, [INF] * is_free), defects, zero, zero,
        np.concatenate([row, row, every], None),
        np.concatenate([column, column + 1, 0 * every + guess.size], None), entries,
    )  # fmt: skip


def linear(weights: dict[int, float]) -> Callable[[Array], tuple[float, Array]]:
    def cost(z: Array) -> tuple[float, Array]:
        gradient = np.zeros(len(z))
        gradient[list(weights)] = list(weights.values())
        return gradient @ z, gradient

    return cost


def oscillator(n: int) -> Program:
    """Van der Pol's, brought to rest by a bounded force."""
    points = n // 3
    return collocation(
        lambda y: [(1 - y[1] ** 2) * y[0] - y[1] + y[2], y[0]], np.zeros((3, points)),
        np.array([(-0.25, INF), (-INF, INF), (-1, 1)]), {(0, 0): 0, (1, 0): 1}, 10,
        lambda z: (10 / points * (z @ z), 20 / points * z),
    )  # fmt: skip


def chain(n: int) -> Program:
    """Of the length 4, hung between the heights 1 and 3. Its states are the height, the energy and
    the length so far."""
    t = np.linspace(0, 1, n // 4)
    height, slope = 8 * t * (t / 2 - 0.25) + 1, 8 * (t - 0.25)
    return collocation(
        lambda y: [y[3], y[0] * np.sqrt(1 + y[3] ** 2), np.sqrt(1 + y[3] ** 2)],
        np.array([height, height * slope, slope, slope]), np.array([(-INF, INF)] * 4),
        {(0, 0): 1, (0, -1): 3, (1, 0): 0, (2, 0): 0, (2, -1): 4}, 1, linear({2 * len(t) - 1: 1}),
    )  # fmt: skip


def rocket(n: int) -> Program:
    """Goddard's, to the greatest height."""
    t = np.linspace(0, 1, n // 4)

    def rates(y: Any) -> Any:
        height, speed, mass, thrust = y
        drag = 310 * speed**2 * np.exp(-500 * (height - 1))
        return [speed, (thrust - drag) / mass - 1 / height**2, -2 * thrust]

    return collocation(
        rates, np.array([1 + 0 * t, t * (1 - t), 1 - 0.4 * t, 1.75 + 0 * t]),
        np.array([(1, INF), (0, INF), (0.6, 1), (0, 3.5)]),
        {(0, 0): 1, (1, 0): 0, (2, 0): 1, (2, -1): 0.6}, None, linear({len(t) - 1: -1}),
    )  # fmt: skip


def steering(n: int) -> Program:
    """A particle, to a given height and speed in the least time."""
    t = np.linspace(0, 1, n // 5)
    ends = {(k, 0): 0.0 for k in range(4)} | {(1, -1): 5, (2, -1): 45, (3, -1): 0}
    return collocation(
        lambda y: [y[2], y[3], 100 * np.cos(y[4]), 100 * np.sin(y[4])],
        np.array([0 * t, 5 * t, 45 * t, 0 * t, 0 * t]),
        np.array([(-INF, INF)] * 4 + [(-np.pi / 2, np.pi / 2)]), ends, None, linear({-1: 1}),
    )  # fmt: skip


def catalyst(n: int) -> Program:
    """The mixture of two along a reactor that gives the most product."""
    points = n // 3
    return collocation(
        lambda y: [y[2] * (10 * y[1] - y[0]), y[2] * (y[0] - 10 * y[1]) - (1 - y[2]) * y[1]],
        np.outer([1.0, 0, 0], np.ones(points)), np.array([(-INF, INF), (-INF, INF), (0, 1)]),
        {(0, 0): 1, (1, 0): 0}, 1, linear({points - 1: 1, 2 * points - 1: 1}),
    )  # fmt: skip


def _differences(n: int) -> tuple[Any, Any]:
    """The rows and columns of the second differences, and then of the first."""
    k, j = np.arange(n - 2), np.arange(n - 1)
    return np.r_[k, k, k, j + n - 2, j + n - 2], np.r_[k, k + 1, k + 2, j, j + 1]


def cam(n: int) -> Program:
    """The convex shape, of bounded curvature, that opens a valve furthest."""
    angle = 2 * np.pi / (5 * (n + 1))
    twice, change = 2 * np.cos(angle), 1.5 * angle
    lower, upper = np.full(n, 1.0), np.full(n, 2.0)
    upper[0], lower[-1] = 1 / (twice - 1), 2 - change

    def constraints(r: Array) -> Array:
        return np.r_[twice * r[:-2] * r[2:] - r[1:-1] * (r[:-2] + r[2:]), np.diff(r)]

    def entries(r: Array) -> Array:
        bends = twice * r[2:] - r[1:-1], -r[:-2] - r[2:], twice * r[:-2] - r[1:-1]
        return np.concatenate([*bends, np.repeat([-1.0, 1], n - 1)])

    return Program(
        lambda r: (-np.pi * r.mean(), np.full(n, -np.pi / n)), np.clip(1.5, lower, upper), lower,
        upper, constraints, np.r_[np.full(n - 2, -INF), np.full(n - 1, -change)],
        np.r_[np.zeros(n - 2), np.full(n - 1, change)], *_differences(n), entries,
    )  # fmt: skip


def portfolio(n: int) -> Program:
    """The least variance for a given return, under ten factors, with no large holding."""
    rng = np.random.default_rng(0)
    loads, own = rng.normal(0.05, 0.1, (10, n)), rng.uniform(0.01, 0.1, n)
    matrix = np.array([np.ones(n), rng.normal(0.06, 0.03, n)])

    def cost(x: Array) -> tuple[float, Array]:
        half = loads.T @ (loads @ x) + own * x
        return x @ half, 2 * half

    return Program(
        cost, np.full(n, 1 / n), np.zeros(n), np.full(n, 10 / n), lambda x: matrix @ x,
        np.array([1, 0.08]), np.array([1, INF]), *np.indices((2, n)).reshape(2, -1),
        lambda _: matrix.ravel(),
    )  # fmt: skip


def transport(n: int) -> Program:
    """With congestion. One of its equalities follows from the others."""
    rng, side = np.random.default_rng(0), round(np.sqrt(n))
    price, amounts = rng.uniform(1, 10, side**2), rng.uniform(1, 3, (2, side))
    amounts = (side * amounts / amounts.sum(1, keepdims=True)).ravel()
    k = np.arange(side**2)
    return Program(
        lambda x: (price @ x + (x**3).sum(), price + 3 * x**2), np.full(side**2, 1 / side),
        np.zeros(side**2), np.full(side**2, INF),
        lambda x: np.r_[x.reshape(side, -1).sum(1), x.reshape(side, -1).sum(0)], amounts, amounts,
        np.r_[k // side, side + k % side], np.r_[k, k], lambda _: np.ones(2 * side**2),
    )  # fmt: skip


def smoothing(n: int) -> Program:
    """A robust monotone fit to noisy data, with a bounded second difference."""
    t = np.linspace(0, 1, n)
    data = np.tanh(8 * t - 4) + 0.2 * np.random.default_rng(0).standard_t(3, n)
    bend = 400 / n**2

    def cost(x: Array) -> tuple[float, Array]:
        root = np.hypot(0.3, x - data)
        return root.mean(), (x - data) / (n * root)

    return Program(
        cost, np.zeros(n), np.full(n, -INF), np.full(n, INF),
        lambda x: np.r_[np.diff(x, 2), np.diff(x)], np.r_[np.full(n - 2, -bend), np.zeros(n - 1)],
        np.r_[np.full(n - 2, bend), np.full(n - 1, INF)],
        *_differences(n),
        lambda _: np.r_[np.repeat([1.0, -2, 1], n - 2), np.repeat([-1.0, 1], n - 1)],
    )  # fmt: skip


TUNED_ON = (oscillator, chain, rocket, steering, cam, portfolio, transport)
HELD_OUT = (catalyst, smoothing)  # never tune on these
FAMILIES = {family.__name__: family for family in (*TUNED_ON, *HELD_OUT)}
