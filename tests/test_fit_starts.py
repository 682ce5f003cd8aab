"""Fits from poor and good starts, the search that follows on evidence, and their errors."""

import math

import numpy as np
import pytest
from scipy import optimize

from bench.curves.shapes import SHAPES, gaussian, peaks, sine
from bench.curves.starts import attempt
from hybridcg import Optimizer, curve_fit, least_squares, least_squares_local

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

T = np.linspace(0, 20, 200)
NOISE = np.random.default_rng(0).normal(size=200)
PEAK = gaussian(T, 900, 9, 1.5, 30) + 10 * NOISE
PEAK_BOX = [0, 0, 0.2, 0], [5000, 20, 10, 200]


def details(*arguments, **settings):
    return curve_fit(*arguments, full_output=True, **settings)[2]


@pytest.mark.parametrize("name", ["star", "resonance", "two decays", "dose response", "five peaks"])
def test_heights_may_start_at_one(name):
    assert all(attempt(name, "heights at 1", "hybridcg", seed)[0] for seed in range(3))


@pytest.mark.parametrize(
    "settings",
    [
        {"loss": "soft_l1", "f_scale": 30},
        {"bounds": ([0, 0, 0, 25], [np.inf, 20, 5, 25])},
        {"workers": map},
        {"constraints": {"type": "ineq", "fun": lambda p: 1e9 - p[1]}},
    ],
)
def test_linear_parameters_cross_with_other_features(settings):
    def residuals(p):
        return gaussian(T, *p) - PEAK

    poor, good = ([height, 8.3, 1.2, 25] for height in (1e-3, 900))
    np.testing.assert_allclose(
        least_squares_local(residuals, poor, **settings).x,
        least_squares_local(residuals, good, **settings).x,
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    "model",
    [
        lambda t, a, b, c, d: gaussian(t, abs(a), b, c, d),
        lambda t, a, b, c, d: gaussian(t, a if a < 50 else 2 * a - 50, b, c, d),
        lambda t, a, b, c, d: a * gaussian(t, 1, b, c, d),
        lambda t, a, b, c, d: np.minimum(gaussian(t, a, b, c, d), 2000),
    ],
)
def test_a_parameter_that_only_looks_linear(model):
    least = np.sum(details(gaussian, T, PEAK, [900, 9, 1.5, 30])["fvec"] ** 2)
    assert details(model, T, PEAK, [10, 8.8, 1.4, 1])["result"].fun == pytest.approx(least, 1e-9)


@pytest.mark.parametrize("unit", [1, 1e3, 1e9])
@pytest.mark.parametrize(("degree", "span"), [(1, 10), (1, 1e4), (2, 1e5), (2, 3e7)])
def test_a_polynomial_over_timestamps(degree, span, unit):
    y = 3 + T / 10 + (degree - 1) * T**2 / 100 + 0.1 * NOISE
    plain, covariance = np.polyfit(T / 20, y, degree, cov=True)
    _, pcov, found, *_ = curve_fit(
        lambda t, *p: np.polyval(p, t), (1.7e9 + span * T / 20) * unit, y, np.ones(degree + 1),
        full_output=True,
    )  # fmt: skip
    assert found["result"].fun == pytest.approx(np.sum((np.polyval(plain, T / 20) - y) ** 2), 1e-5)
    assert pcov[0, 0] * (span * unit) ** (2 * degree) == pytest.approx(covariance[0, 0], 1e-3)
    assert found["nfev"] < 200


def test_a_peak_on_a_drift_over_timestamps_is_cheap():
    right, calls = attempt("bump in unix time", "good", "hybridcg", 1)
    assert (right, calls < 80) == (True, True)


def test_offsets_that_repeat_each_other_do_not_wander():
    with pytest.warns(optimize.OptimizeWarning, match=r"\[3, 4\]"):
        popt, _ = curve_fit(
            lambda t, a, b, c, d, e: gaussian(t, a, b, c, d + e / 3), T, PEAK, [1, 9, 1, 1, 1]
        )
    assert np.abs(popt[3:]).max() < 100


@pytest.mark.parametrize(("name", "count"), [("eight peaks", 1), ("five peaks", 2), ("sine", 8)])
def test_a_blind_start_in_a_box(name, count):
    assert all(attempt(name, "blind", "hybridcg", seed)[0] for seed in range(count))


def test_components_move_in_lanes_too():
    shape = SHAPES["five peaks"]
    truth, y = shape.draw(np.random.default_rng(1))
    target = np.sum((peaks(shape.x, *truth) - y) ** 2)

    def calls(seed):
        with Optimizer(
            bounds=shape.box,
            residuals=True,
            concurrency=4,
            target=target,
            max_evals=16000,
            rng=seed,
        ) as run:
            while not run.done:
                for trial in run.ask():
                    run.tell(trial, peaks(shape.x, *trial.x) - y)
        assert run.result.fun <= target
        return run.result.nfev

    # About one run in a hundred takes more, and rounding decides which.
    assert np.median([calls(seed) for seed in range(5)]) < 8000


def test_a_search_for_a_fit_with_nothing_linear_goes_on():
    fit = least_squares(
        lambda p: np.sin(p[0] * T + p[1]) - np.sin(7 * T + 1), bounds=(0, [9, 2]), rng=0
    )
    np.testing.assert_allclose(fit.x, [7, 1])


@pytest.mark.parametrize("name", ["gaussian", "star", "sine", "two decays", "dose response"])
def test_a_good_start_in_a_box_costs_at_most_twice_scipys(name):
    for seed in range(3):
        right, calls = attempt(name, "good, in a box", "hybridcg", seed)
        assert (right, calls <= 2 * attempt(name, "good, in a box", "SciPy", seed)[1]) == (
            True,
        ) * 2


@pytest.mark.parametrize("order", [np.arange(200), np.random.default_rng(0).permutation(200)])
def test_a_start_in_the_wrong_basin_is_rescued(order):
    y = (peaks(T, 900, 5, 1, 60, 15, 0.5) + 10 * NOISE)[order]
    given = peaks, T[order], y, [600, 4.8, 1, 300, 5.4, 1]
    box = [0, 0, 0.2] * 2, [2000, 20, 3] * 2
    assert max(curve_fit(*given, bounds=box)[0][1::3]) == pytest.approx(15, abs=0.1)
    assert max(curve_fit(*given, bounds=box, search=False)[0][1::3]) < 8


def test_a_wrong_frequency_is_rescued_where_the_points_are_too_far_apart_to_show_it():
    t = np.sort(np.random.default_rng(0).uniform(0, 20, 30))
    y = sine(t, 5, 17, 1, 0) + 0.3 * NOISE[:30]
    popt, _ = curve_fit(sine, t, y, [4, 11, 1, 0], bounds=([0, 0, 0, -5], [10, 20, 6.3, 5]))
    assert popt[1] == pytest.approx(17, abs=0.02)


@pytest.mark.parametrize(
    ("settings", "searches"),
    [
        ({}, False),
        ({"sigma": 10, "absolute_sigma": True}, False),
        ({"sigma": 5, "absolute_sigma": True}, True),
        ({"bounds": ([0, 0, 0.2, 0], [5000, 20, 10, 29])}, True),
        ({"search": True}, True),
        ({"max_evals": 60, "sigma": 5, "absolute_sigma": True}, False),
    ],
)
def test_what_asks_for_a_search(settings, searches):
    found = details(gaussian, T, PEAK, [800, 9.2, 1.3, 20], **{"bounds": PEAK_BOX, **settings})
    assert (found["nfev"] > 1000, found["nfev"] < 60) == (searches, not searches)


def test_a_search_that_finds_nothing_better_keeps_the_order_of_the_start():
    y = peaks(T, 900, 5, 1, 400, 15, 1) + 30 * np.sin(3 * T)
    for start in ([800, 5, 1, 500, 15, 1], [500, 15, 1, 800, 5, 1]):
        found = details(peaks, T, y, start, bounds=([0, 0, 0.2] * 2, [2000, 20, 3] * 2))
        assert found["nfev"] > 1000
        np.testing.assert_allclose(found["result"].x[1::3], start[1::3], atol=0.1)


@pytest.mark.parametrize("start", [1, 1.3, 1.999])
def test_a_parameter_on_a_plateau_has_no_error(start):
    y = 2 * np.exp(-T) + 0.05 * NOISE
    with pytest.warns(optimize.OptimizeWarning, match=r"at \[1\]"):
        _, pcov, _, message, _ = curve_fit(
            lambda t, a, n: a * np.exp(-t * int(n)), T, y, [1, start], full_output=True
        )
    assert (np.isfinite(pcov.diagonal()).tolist(), "x[1]" in message) == ([True, False], True)


def test_a_curved_valley_is_named_and_keeps_its_errors():
    t = np.linspace(300, 330, 12)

    def arrhenius(t, factor, energy):
        return factor * np.exp(-energy / t)

    y = arrhenius(t, 1e9, 6000) * (1 + 0.2 * NOISE[:12])
    _, pcov, _, message, _ = curve_fit(arrhenius, t, y, [1e9, 6000], full_output=True)
    assert (np.isfinite(pcov).all(), "far from a parabola" in message) == (True, True)
    assert "parabola" not in curve_fit(gaussian, T, PEAK, [900, 9, 1, 9], full_output=True)[3]


def test_the_model_is_called_strictly_inside_its_bounds():
    seen = []

    def model(t, height, life):
        seen.append((height, life))
        return [height * math.exp(-each / float(life) ** 2) for each in t.tolist()]

    popt, _ = curve_fit(model, T, 3 * np.exp(-T / 0.25) + 0.01 * NOISE, bounds=(0, [2, 10]))
    assert (np.min(seen) > 0, (np.max(seen, axis=0) < [2, 10]).all()) == (True, True)
    assert popt[0] == np.nextafter(2, 0)


def test_evidence_from_points_out_of_order_with_two_residuals_each():
    def lag(t, gain, delay):
        return gain / (1 + 1j * t * delay)

    y = lag(T[::-1], 3, 0.2) + 0.01 * (NOISE + 1j * np.roll(NOISE, 70))
    assert details(lag, T[::-1], y, [2, 0.3], bounds=(0, 9))["nfev"] < 40


def test_a_first_descent_that_is_lost_leaves_half_of_a_small_budget_to_the_search():
    popt, _ = curve_fit(gaussian, T, PEAK, [100, 1, 0.5, 0], bounds=PEAK_BOX, max_evals=400)
    assert popt[1] == pytest.approx(9, abs=0.01)


@pytest.mark.parametrize(
    "rounded", [np.float32, lambda v: v.round(2), lambda v: v * (1 + 1e-8 * np.sin(1e9 * v))]
)
def test_a_rounded_model_has_the_fit_and_errors_of_the_exact_one(rounded):
    exact, covariance = curve_fit(gaussian, T, PEAK, [800, 9.2, 1.3, 20])
    popt, pcov, found, *_ = curve_fit(
        lambda *a: rounded(gaussian(*a)), T, PEAK, [800, 9.2, 1.3, 20], full_output=True
    )
    assert (np.abs(popt - exact) < 0.1 * np.sqrt(covariance.diagonal())).all()
    np.testing.assert_allclose(pcov.diagonal(), covariance.diagonal(), rtol=0.01)
    assert found["nfev"] < 300


def test_heights_may_start_at_one_with_a_jacobian_too():
    def jacobian(t, *p):
        return np.transpose([gaussian(t, *(p + 1e-30j * axis)).imag for axis in np.eye(4)]) * 1e30

    found = details(gaussian, T, PEAK, [1e-2, 8.3, 1.2, 1], jac=jacobian)
    good, _ = curve_fit(gaussian, T, PEAK, [900, 9, 1.5, 30])
    np.testing.assert_allclose(found["result"].x, good, rtol=1e-6)
    assert found["nfev"] < 30
