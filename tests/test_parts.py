"""The numerical parts of `auto`, one at a time."""

import numpy as np
import pytest
from support import positive_definite

from hybridcg._core.python.parts import Parts


@pytest.mark.parametrize("n", [2, 20, 700, 2000], ids=["tiny", "dense", "long", "short memory"])
def test_the_estimate_meets_the_secant_equation_and_stays_positive(n):
    rng = np.random.default_rng(n)
    parts, curvatures = Parts(sum, n), np.geomspace(1, 100, n)
    for _ in range(30):
        step = rng.normal(size=n)
        parts.learn(step, curvatures * step)
        np.testing.assert_allclose(-parts.direction(curvatures * step), step, atol=1e-9)
        first, second = rng.normal(size=(2, n))
        assert first @ parts.direction(first) < 0
        assert first @ parts.direction(second) == pytest.approx(second @ parts.direction(first))


def test_a_step_of_negative_curvature_is_not_learnt():
    parts = Parts(sum, 2)
    parts.learn(np.array([1.0, 0]), np.array([-1.0, 0.5]))
    assert parts.direction(np.array([3.0, 4])).tolist() == [-3, -4]


@pytest.mark.parametrize(("is_central", "limit"), [(False, 2e-7), (True, 1e-9)])
@pytest.mark.parametrize("seed", range(5))
def test_the_error_of_differences(is_central, limit, seed):
    x = np.random.default_rng(seed).uniform(-1, 1, 4)
    estimate = Parts(lambda x: np.sum(np.exp(x)), 4).gradient(x, is_central)
    assert np.abs(estimate - np.exp(x)).max() < limit


def test_central_steps_widen_to_the_noise():
    rng, x = np.random.default_rng(0), np.array([0.3, -0.2])
    parts = Parts(lambda x: np.sum(np.exp(x)) + 1e-6 * rng.normal(), 2)
    assert np.abs(parts.gradient(x, False) - np.exp(x)).max() > 1
    assert np.abs(parts.gradient(x, True, noise=1e-6) - np.exp(x)).max() < 1e-3


@pytest.mark.parametrize("noise", [1e-10, 1e-5, 0.1])
def test_the_noise_estimate(noise):
    rng = np.random.default_rng(0)
    parts = Parts(lambda x: 50 * np.sum(np.exp(x)) + noise * rng.normal(), 3)
    assert 0.5 < np.median([parts.roughness(np.ones(3))["noise"] for _ in range(100)]) / noise < 1.3


def test_the_noise_of_a_smooth_function_is_its_rounding():
    assert Parts(lambda x: np.sum(np.exp(x)), 3).roughness(np.ones(3))["noise"] < 1e-14
    assert (
        3e-8
        < Parts(lambda x: np.float32(np.sum(np.exp(x))), 3).roughness(np.ones(3))["noise"]
        < 3e-6
    )


def test_the_samplers_mean_moves_to_the_weighted_better_half():
    points = []
    parts = Parts(lambda x: points.append(x.copy()) or x[0], 4)
    parts.start_sampler(np.zeros(4), 1)
    mean, _, _ = parts.sample()
    better = sorted(points, key=lambda x: x[0])[: len(points) // 2]
    weights = np.log((len(points) + 1) / 2 / np.arange(1, len(better) + 1))
    np.testing.assert_allclose(mean, np.average(better, axis=0, weights=weights), atol=1e-14)


@pytest.mark.parametrize("seed", range(3))
def test_the_samplers_covariance_becomes_the_inverse_hessian(seed):
    hessian = positive_definite(np.random.default_rng(seed), 4, condition=1e4)
    parts = Parts(lambda x: x @ hessian @ x, 4, seed)
    parts.start_sampler(np.ones(4), 0.5)
    mean, spread, covariance = [parts.sample() for _ in range(150)][-1]
    ratios = np.linalg.eigvals(covariance @ hessian).real
    assert ratios.max() / ratios.min() < 20
    assert np.abs(mean).max() < 1e-4
    assert spread < 0.01


def test_a_kink_is_told_from_noise():
    roughness = Parts(lambda x: 5 + np.abs(x - 1).sum(), 3).roughness(np.ones(3))
    assert roughness["kink"] > 1e-8
    assert roughness["noise"] < 1e-11
