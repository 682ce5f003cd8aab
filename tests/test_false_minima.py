"""Places where a descent stalls that are no minimum: plateaus and poles."""

import numpy as np
import pytest

import hybridcg
from hybridcg import Status

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

TIMES = np.linspace(0, 10, 50)
with_and_without_gradient = pytest.mark.parametrize("exact", [False, True])


def solve(function, start, exact=False, **settings):
    def gradient(x):
        return [function(x + 1e-100j * axis).imag * 1e100 for axis in np.eye(len(x))]

    return hybridcg.minimize_local(function, start, jac=gradient if exact else None, **settings)


def misfit(values, truth):
    return np.sum((values - truth) ** 2)


def mixture(x):
    spike = np.exp(-0.5 * ((TIMES[:5] * 3 - x[0]) / x[1]) ** 2) / x[1]
    return -np.sum(np.log(spike + np.exp(-0.5 * TIMES[:5] ** 2)))


SHELVES = {
    "distant well": (lambda x: 1 - np.exp(-x @ x), [30, 30]),
    "saturated sigmoid": (lambda x: (np.tanh(x[0]) - 0.5) ** 2 + (x[1] - 1) ** 2, [40, 3]),
    "decay too fast to see": (
        lambda x: misfit(x[0] * np.exp(-x[1] * TIMES), 2 * np.exp(-0.5 * TIMES)),
        [1, 500],
    ),
    "product of zeros": (lambda x: (np.prod(x) - 1) ** 2, np.zeros(5)),
}
STEPS = {
    "constant penalty": (lambda x: misfit(x, 2) if x.sum() <= 5 else 1e10, [10, 10]),
    "whole numbers": (lambda x: misfit(np.round(x), 3), [0, 0, 0]),
    "wide steps": (lambda x: misfit(np.round(x / 10), 3), [0, 0, 0]),
}
POLES = {
    "attraction": (lambda x: -1 / np.sqrt(misfit(x, 1)), [3, 2, 0]),
    "one-sided": (lambda x: 1 / (x[0] - 0.3), [-1]),
    "logarithm": (lambda x: np.log(x @ x), [1, 2]),
    "vanishing variance": (lambda x: np.log(x[1]) + 0.5 * ((1.3 - x[0]) / x[1]) ** 2, [1, 2]),
    "mixture": (mixture, [2.44, 0.02]),
}


@with_and_without_gradient
@pytest.mark.parametrize("name", SHELVES)
def test_a_start_on_a_shelf_finds_its_edge(name, exact):
    result = solve(*SHELVES[name], exact)
    assert result.success
    assert result.fun < 1e-10


@pytest.mark.parametrize("name", STEPS)
def test_a_start_on_a_step_finds_its_edge(name):
    result = solve(*STEPS[name])
    assert result.success
    assert result.fun < 1e-10


@with_and_without_gradient
@pytest.mark.parametrize("bounds", [None, [(0, 3), (2, 5)]])
def test_a_run_that_saw_only_one_value_fails(exact, bounds):
    result = solve(lambda x: 7 + 0 * x[0], [1, 2], exact, bounds=bounds)
    assert (result.status, result.success) == (Status.STUCK, False)
    assert "flat" in result.message
    assert result.nfev < 600


@pytest.mark.parametrize("start", [[-3, -2], [3, 2]])
def test_a_flat_floor_is_a_minimum(start):
    result = solve(lambda x: np.sum(np.maximum(0, 1 - x)), start)
    assert (result.fun, result.success) == (0, True)


@with_and_without_gradient
def test_an_unused_variable_is_not_walked_away(exact):
    result = solve(lambda x: (x[0] - 1) ** 2, [3, 2], exact)
    assert result.success
    assert result.fun < 1e-12
    assert result.x[1] == pytest.approx(2, abs=0.01)


def test_a_fall_to_underflow_ends():
    result = solve(lambda x: np.exp(-x[0]), [0])
    assert result.fun < 1e-280
    assert result.nfev < 5000


@with_and_without_gradient
@pytest.mark.parametrize("name", POLES)
def test_a_pole_is_neither_a_minimum_nor_the_fault_of_the_gradient(name, exact):
    result = solve(*POLES[name], exact)
    assert result.status == Status.UNBOUNDED
    assert not result.success


@pytest.mark.parametrize("name", ["vanishing variance", "mixture"])
@pytest.mark.parametrize("seed", range(10))
def test_a_descent_does_not_creep_into_a_pole(name, seed):
    function, start = POLES[name]
    result = solve(function, start * np.random.default_rng(seed).normal(1, 1e-9, 2), True)
    assert result.status == Status.UNBOUNDED
    assert result.nfev < 3000


@pytest.mark.parametrize(
    "function",
    [lambda x: np.sum(np.abs(x - 0.3) ** 0.25), lambda x: np.log(misfit(x, 0.3) + 1e-12)],
    ids=["cusp", "narrow well"],
)
def test_a_sharp_minimum_is_no_pole(function):
    result = solve(function, [1, 2])
    assert result.success
    np.testing.assert_allclose(result.x, 0.3, atol=1e-6)
