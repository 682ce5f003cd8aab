"""Whole numbers under linear equalities."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linear_sum_assignment, milp

from hybridcg import minimize


def one_to_one(side):
    ones, eye = np.ones(side), np.eye(side)
    return LinearConstraint(np.r_[np.kron(eye, ones), np.kron(ones, eye)], 1, 1)


def among_whole_numbers(cost, bounds, rules, **more):
    return minimize(
        cost, bounds=bounds, integrality=[True] * len(bounds), constraints=rules, **more
    )


@pytest.mark.parametrize("concurrency", [1, 8])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("side", [6, 9])
def test_an_assignment(side, seed, concurrency):
    costs = np.random.default_rng(seed).integers(1, 100, (side, side))
    result = among_whole_numbers(
        lambda x: costs.ravel() @ x, [(0, 1)] * side**2, one_to_one(side), rng=seed,
        max_evals=20_000, concurrency=concurrency,
    )  # fmt: skip
    assert (result.success, result.fun) == (True, costs[linear_sum_assignment(costs)].sum())


@pytest.mark.parametrize("seed", range(3))
def test_a_selection_under_a_budget_with_one_item_fixed(seed):
    values, weights = np.random.default_rng(seed).integers(1, 100, (2, 40))
    rules = LinearConstraint([np.ones(40), weights], [8, 0], [8, 250])
    bounds = np.array([(1, 1)] + [(0, 1)] * 39)
    result = among_whole_numbers(lambda x: -values @ x, bounds, rules, rng=seed, max_evals=20_000)
    least = milp(-values, constraints=rules, integrality=1, bounds=tuple(bounds.T)).fun
    assert (result.success, result.fun) == (True, pytest.approx(least))


@pytest.mark.parametrize("seed", range(3))
def test_whole_shares_of_a_total_beside_a_continuous_variable(seed):
    wanted = np.random.default_rng(seed).multinomial(500, np.ones(12) / 12)
    result = minimize(
        lambda x: np.sum((x[1:] - wanted - 3) ** 2) + (x[0] - x[1] / 100) ** 2,
        bounds=[(0, 5)] + [(0, 500)] * 12, integrality=[False] + [True] * 12, max_evals=10_000,
        constraints=LinearConstraint([0] + [1] * 12, 500, 500), rng=seed,
    )  # fmt: skip
    np.testing.assert_allclose(result.x, [wanted[0] / 100, *wanted], atol=1e-4)


def finds_the_nearest_point(seed):
    rng = np.random.default_rng(seed)
    matrix, wanted = rng.integers(2, 10, (3, 9)), rng.integers(20, 80, 9)
    rules = LinearConstraint(matrix, matrix @ wanted, matrix @ wanted)
    result = among_whole_numbers(
        lambda x: np.sum((x - wanted - matrix[0]) ** 2), [(0, 100)] * 9, rules, rng=seed,
        max_evals=10_000,
    )  # fmt: skip
    return np.array_equal(result.x, wanted)


def test_equalities_whose_coefficients_differ():
    """Many variables must move at once. Exchanges alone solve none of these."""
    assert sum(map(finds_the_nearest_point, range(12))) >= 8
