"""Time under constraints and for fits, as a ratio to SciPy on the same Python functions."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

import hybridcg

# Ours and the peer's, each of which returns x.
Pair = tuple[Callable[[], Any], Callable[[], Any]]


def small_constrained() -> Pair:
    """Hock and Schittkowski's problem 71."""

    def cost(x: Any) -> Any:
        return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]

    start = [1.0, 5, 5, 1]
    settings: dict[str, Any] = {
        "bounds": [(1, 5)] * 4,
        "constraints": [
            {"type": "ineq", "fun": lambda x: x[0] * x[1] * x[2] * x[3] - 25},
            {"type": "eq", "fun": lambda x: x @ x - 40},
        ],
    }
    return (
        lambda: hybridcg.minimize_local(cost, start, **settings).x,
        lambda: optimize.minimize(cost, start, method="SLSQP", **settings).x,
    )


def large_constrained(n: int = 100_000) -> Pair:
    """A bowl, with each tenth of the variables held in a ball."""
    centre, weights = np.linspace(1, 3, n), np.random.default_rng(0).uniform(1, 10, n)
    blocks = np.arange(n) % 10 == np.arange(10)[:, None]
    balls = optimize.NonlinearConstraint(
        lambda x: (x * x).reshape(-1, 10).sum(axis=0), -np.inf, n / 10, jac=lambda x: 2 * x * blocks
    )

    def cost(x: Any) -> Any:
        return weights @ (x - centre) ** 2, 2 * weights * (x - centre)

    def peer() -> Any:
        # Exact products with the Hessians: SciPy's default estimates would be dense.
        from scipy.sparse import diags_array

        exact = optimize.NonlinearConstraint(
            balls.fun,
            balls.lb,
            balls.ub,
            balls.jac,
            lambda x, pulls: diags_array(2 * np.tile(pulls, n // 10)),
        )
        return optimize.minimize(
            cost,
            np.full(n, 0.5),
            jac=True,
            hessp=lambda x, v: 2 * weights * v,
            method="trust-constr",
            constraints=exact,
        ).x

    return (
        lambda: hybridcg.minimize_local(cost, np.full(n, 0.5), jac=True, constraints=balls).x,
        peer,
    )


def small_fit() -> Pair:
    def decay(t: Any, height: float, rate: float, floor: float) -> Any:
        return height * np.exp(-rate * t) + floor

    t = np.linspace(0, 4, 100)
    data = decay(t, 2.5, 1.3, 0.5) + np.random.default_rng(0).normal(0, 0.05, t.size)
    return (
        lambda: hybridcg.curve_fit(decay, t, data)[0],
        lambda: optimize.curve_fit(decay, t, data)[0],
    )


def large_fit() -> Pair:
    """Three peaks on a floor."""
    t = np.linspace(0, 10, 1_000_000)

    def peaks(p: Any) -> Any:
        return p[9] + sum(a * np.exp(-(((t - b) / c) ** 2)) for a, b, c in p[:9].reshape(3, 3))

    truth = np.array([2, 2, 0.7, 3, 5, 1, 1.5, 8, 0.8, 0.5])
    data = peaks(truth) + np.random.default_rng(0).normal(0, 0.1, t.size)
    return (
        lambda: hybridcg.least_squares_local(lambda p: peaks(p) - data, 1.05 * truth).x,
        lambda: optimize.least_squares(lambda p: peaks(p) - data, 1.05 * truth).x,
    )


CASES = {
    "4 variables, 2 constraints; SLSQP": (small_constrained, 200),
    "10⁵ variables, 10 constraints; trust-constr": (large_constrained, 1),
    "3 parameters, 100 points; curve_fit": (small_fit, 200),
    "10 parameters, 10⁶ points; trf": (large_fit, 1),
}


def report() -> list[str]:
    lines = ["| case; peer | hybridcg, ms | peer, ms | ratio |", "|---|--:|--:|--:|"]
    for name, (make, repeats) in CASES.items():
        solvers = make()
        seconds, ends = np.empty((repeats, 2)), [0, 0]
        for repeat, side in np.ndindex(repeats, 2):
            start = time.perf_counter()
            ends[side] = solvers[side]()
            seconds[repeat, side] = time.perf_counter() - start
        np.testing.assert_allclose(*ends, rtol=1e-3, err_msg=name)
        ours, theirs = 1000 * np.median(seconds, axis=0)
        lines.append(f"| {name} | {ours:,.2f} | {theirs:,.2f} | {ours / theirs:.2f} |")
    return ["\n".join(lines)]
