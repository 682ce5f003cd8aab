"""The ranges of the random quantities, and seeding."""

import numpy as np
import pytest
import scipy.stats
from support import START, assert_same_run, every_method, rosenbrock

import hybridcg
from hybridcg._core.python.inspection import Draws


@pytest.mark.parametrize(
    ("value", "low", "high"),
    [
        (0.0, 1e-7, 1e-4),
        (-9e-3, 1e-7, 1e-4),
        (0.01, 1e-5, 0.1),
        (-1.0, 1e-7, 1e-2),
        (1e3, 1e-8, 1e-5),
        (1e9, 1e-8, 1e-4),
    ],
)
def test_difference_step(value, low, high):
    draws = Draws(0)
    steps = np.array([draws.difference_step(value) for _ in range(5000)])
    assert low <= steps.min() < 1.1 * low
    assert 2 * low < steps.max() <= high


def test_mix_is_the_progress_when_that_is_large_enough_and_else_random():
    draws = Draws(0)
    assert [draws.mix(progress, 0.5) for progress in (0.9, 7.0)] == [0.9, 7.0]
    mixes = np.array([draws.mix(0.89, 0.5) for _ in range(5000)])
    assert mixes.min() >= 0.9
    assert mixes.mean() == pytest.approx(1.4, abs=0.03)


def test_first_point_lies_along_the_direction_within_two_steps():
    draws, best, direction = Draws(0), np.array([1.0, 2.0]), np.array([4.0, -8.0])
    factors = np.array([draws.line_point(best, 0.25, direction) - best for _ in range(2000)])
    factors /= 0.25 * direction
    np.testing.assert_allclose(factors[:, 0], factors[:, 1], atol=1e-12)
    assert 0 < factors.min() < 0.01
    assert 1.99 < factors.max() < 2


def test_second_point_moves_every_variable_by_a_bounded_amount():
    draws, best = Draws(0), np.arange(5.0)
    moves = np.array([draws.near_point(best) - best for _ in range(4000)])
    assert 0.5 / 10 <= np.abs(moves).min() < 0.06
    assert 1.4 < np.abs(moves).max() <= 1 + 0.5 / 10**0.01
    assert np.mean(moves > 0) == pytest.approx(1 / 1.95, abs=0.01)


@pytest.mark.parametrize("size", [0.0, 1.0, 30.0])
def test_third_point_stays_near_its_uniform_draw(size):
    draws, best = Draws(0), np.array([size, 0.0])
    offsets = np.abs([draws.far_offset(best) for _ in range(4000)])
    limit = 0.5 * (1 + size**2) / (size**2 + 0.1)
    assert 0.9 * limit < offsets.max() <= limit


def test_normal_deviates():
    deviates = Draws(3).normal(1_000_000)
    assert scipy.stats.kstest(deviates, "norm").pvalue > 0.01
    assert np.mean(np.abs(deviates) > 3.5) == pytest.approx(2 * scipy.stats.norm.sf(3.5), rel=0.15)


@every_method
def test_same_seed_same_run(solve):
    first, second = (solve(rosenbrock, START, rng=5, max_evals=600) for _ in range(2))
    assert_same_run(first, second)
    np.testing.assert_array_equal(first.history, second.history)


@pytest.mark.parametrize("seed", [0, 1, 2**31, 2**32 + 5, 2**64 - 1, 2**70])
def test_a_seed_means_what_it_means_to_numpy(seed):
    problem = hybridcg.problems.get("shekel5")
    forms = [seed, np.random.default_rng(seed), np.random.SeedSequence(seed)]
    first, *others = (hybridcg.minimize(problem, rng=rng, max_evals=99) for rng in forms)
    for other in others:
        assert_same_run(first, other)


def test_other_seeds_and_a_used_generator_give_other_runs():
    problem, generator = hybridcg.problems.get("shekel5"), np.random.default_rng(0)
    seeds = [generator, generator, 1, None, None]
    assert len({hybridcg.minimize(problem, rng=rng, max_evals=5).fun for rng in seeds}) == 5
