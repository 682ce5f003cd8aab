"""`integrality=`."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import Recorder, assert_same_run

from hybridcg import Status, minimize


def valley(x):
    return 30 * (x[0] - 0.37 * x[1]) ** 2 + (x[1] - 7.4) ** 2 + (x[2] - x[1] + 9.2) ** 2


MIXED = {"bounds": [(-9, 9), (-0.5, 20.7), (-5, 5)], "integrality": [False, True, True]}


@pytest.mark.parametrize("seed", range(5))
def test_only_whole_values_are_seen_and_none_twice(seed):
    recorder = Recorder(valley)
    result = minimize(recorder, **MIXED, rng=seed)
    points = np.array(recorder.points)
    np.testing.assert_allclose(result.x, [2.59, 7, -2], atol=1e-6)
    assert (points[:, 1:] % 1 == 0).all()
    assert 0 <= points[:, 1].min() <= points[:, 1].max() <= 20
    assert len(np.unique(points, axis=0)) == result.nfev == recorder.calls


def test_a_small_lattice_is_exhausted_and_the_run_ends():
    result = minimize(
        lambda x: np.sin(x @ [3, 7]), bounds=[(0, 4)] * 2, integrality=True, max_evals=1e6, rng=0
    )
    assert (result.status, result.success, result.nfev) == (Status.NO_IMPROVEMENT, True, 25)
    assert result.fun == min(np.sin(3 * a + 7 * b) for a, b in product(range(5), repeat=2))


def test_without_bounds_and_from_a_start_that_is_not_whole():
    recorder = Recorder(lambda x: (x[0] - 1234.4) ** 2 + (x[1] - 0.5) ** 2)
    result = minimize(recorder, [0.3, 0.3], integrality=[1, 0], rng=0)
    np.testing.assert_allclose(result.x, [1234, 0.5], atol=1e-6)
    assert recorder.points[0].tolist() == [0, 0.3]


@pytest.mark.parametrize("seed", range(5))
def test_a_knapsack(seed):
    worth, weight = np.random.default_rng(seed).uniform(1, 9, (2, 12))
    packs = np.array(list(product([0, 1], repeat=12)))
    result = minimize(
        lambda x: -worth @ x,
        bounds=[(0, 1)] * 12,
        integrality=True,
        constraints=LinearConstraint(weight, ub=25),
        rng=0,
    )
    assert -result.fun == pytest.approx((packs @ worth)[packs @ weight <= 25].max())


def test_an_equality_that_ties_both_kinds():
    tie = {"type": "eq", "fun": lambda x: x[0] ** 3 - x[1]}
    result = minimize(valley, **MIXED, constraints=tie, rng=0)
    lowest = min(valley([np.cbrt(a), a, b]) for a, b in product(range(21), range(-5, 6)))
    assert result.fun == pytest.approx(lowest, abs=1e-6)


def test_with_a_gradient():
    def gradient(x):
        return [60 * (x[0] - 0.37 * x[1]), 0, 0]

    result = minimize(valley, **MIXED, jac=gradient, rng=0)
    np.testing.assert_allclose(result.x, [2.59, 7, -2], atol=1e-6)


@pytest.mark.parametrize("batching", [{"workers": map}, {"vectorized": True}])
def test_batches_give_the_serial_run(batching):
    settings = {**MIXED, "rng": 1, "max_evals": 2000}
    assert_same_run(minimize(valley, **settings, **batching), minimize(valley, **settings))
