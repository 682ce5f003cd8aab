"""The Wolfe inequalities, on random functions of one variable."""

import numpy as np
import pytest

from hybridcg._core.python.inspection import search_line


def settings(strong, curvature=0.1, value_tolerance=0.0):
    return {
        "sufficient_decrease": 1e-3,
        "curvature": curvature,
        "strong": strong,
        "value_tolerance": value_tolerance,
        "most_trials": 60,
    }


def random_curve(rng):
    centre, ripple, frequency = 10 ** rng.uniform(-2, 2), rng.uniform(0, 0.3), rng.uniform(1, 9)
    power, height = rng.choice([2, 4]), 10 ** rng.uniform(-6, 6)

    def curve(step):
        t = step / centre
        value = (t - 1) ** power + ripple * np.cos(frequency * t)
        slope = power * (t - 1) ** (power - 1) - ripple * frequency * np.sin(frequency * t)
        return height * value, height * slope / centre

    return curve


@pytest.mark.parametrize("strong", [False, True])
@pytest.mark.parametrize("curvature", [0.01, 0.1, 0.9])
@pytest.mark.parametrize("slope_is_free", [False, True])
def test_the_step_meets_the_conditions(strong, curvature, slope_is_free):
    rng = np.random.default_rng(1)
    for _ in range(200):
        curve, first_step = random_curve(rng), 10 ** rng.uniform(-5, 4)
        met, step = search_line(curve, first_step, settings(strong, curvature), slope_is_free)
        (start, start_slope), (value, slope) = curve(0), curve(step)
        assert met
        assert value <= start + 1e-3 * step * start_slope
        assert curvature * start_slope <= slope <= (-curvature * start_slope if strong else np.inf)


def test_undefined_ground_counts_as_too_far():
    def curve(step):
        return ((step - 1) ** 2, 2 * (step - 1)) if step < 1.5 else (np.inf, np.nan)

    met, step = search_line(curve, 1e6, settings(True), True)
    assert met
    assert step == pytest.approx(1, abs=0.1)


def test_only_the_approximate_test_survives_rounding():
    def curve(step):
        return 1 + 1e-20 * (step - 1) ** 2, 2e-20 * (step - 1)

    assert search_line(curve, 0.1, settings(True), True) == (False, 0)
    met, step = search_line(curve, 0.1, settings(True, value_tolerance=1e-13), True)
    assert met
    assert step == pytest.approx(1, abs=0.1)
