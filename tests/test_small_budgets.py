"""A few dozen evaluations, of values that may be rounded, noisy or missing."""

import logging

import numpy as np
import pytest
from support import Recorder, fingerprint, positive_definite

from hybridcg import Optimizer, minimize

CUBE = [(0, 1)] * 4
CENTRE = np.array([0.85, 0.2, 0.75, 0.3])


def error_rate(x):
    """From 1 at the centre to 10 far from it."""
    return float(np.float32(10 - 9 * np.exp(-4 * np.sum((np.round(x, 3) - CENTRE) ** 2))))


def median_result(fun, seeds=5, **more):
    more = {"bounds": CUBE, "max_evals": 40} | more
    return np.median([minimize(fun, rng=seed, **more).fun for seed in range(seeds)])


def test_forty_trials_in_single_precision():
    assert median_result(error_rate, 9) < 1.1  # random search gets 2.4


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda x, value: np.nan if x[0] + x[1] > 1.3 else value, id="failures"),
        pytest.param(lambda x, value: np.nan if x[3] > 0.45 else value, id="a failed centre"),
        pytest.param(lambda x, value: 1e300 if x[1] > 0.6 else value, id="outliers"),
        pytest.param(lambda x, value: min(value, 7.0), id="a plateau"),
        pytest.param(lambda x, value: round(value, 1), id="two digits"),
        pytest.param(lambda x, value: value + 0.03 * np.sin(1e9 * x.sum()), id="noise"),
    ],
)
def test_spoilt_values_still_lead_to_the_basin(spoil):
    assert median_result(lambda x: spoil(x, error_rate(x)), max_evals=60) < 1.4


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_units_of_the_values_do_not_matter(unit):
    assert median_result(lambda x: unit * error_rate(x)) < 1.1 * unit


def test_a_constraint_that_binds_is_approached_from_within():
    least = 10 - 9 * np.exp(-4 * 0.4**2 / 2)
    limit = {"type": "ineq", "fun": lambda x: np.float32(1.2 - x[0] - x[2])}
    assert least - 0.05 < median_result(error_rate, constraints=limit) < least + 0.3


@pytest.mark.parametrize("concurrency", [1, 8])
def test_no_point_of_a_lattice_is_tried_twice(concurrency):
    recorder = Recorder(lambda x: error_rate(x / 20))
    result = minimize(
        recorder, bounds=[(0, 20)] * 4, integrality=True, max_evals=64, concurrency=concurrency,
        rng=0,
    )  # fmt: skip
    assert len(np.unique(recorder.points, axis=0)) == 64
    assert result.fun < 1.2


def test_a_lattice_that_is_smaller_than_the_budget_is_searched_whole():
    recorder = Recorder(lambda x: np.sin(7 * x[0] + 3 * x[1]))
    minimize(recorder, bounds=[(0, 3)] * 2, integrality=True, max_evals=100, rng=0)
    assert recorder.calls == 16


@pytest.mark.parametrize("ordered", [True, False])
def test_trials_in_flight_keep_apart(ordered):
    optimizer = Optimizer(bounds=CUBE, max_evals=48, concurrency=8, ordered=ordered, rng=0)
    for _ in range(3):
        for trial in optimizer.ask():
            optimizer.tell(trial, error_rate(trial.x))
    points = np.array([trial.x for trial in optimizer.ask()])
    assert np.linalg.norm(points[:, None] - points, axis=2)[np.triu_indices(8, 1)].min() > 0.02


def test_more_trials_in_flight_than_the_surrogate_can_list_are_distinct():
    optimizer = Optimizer(bounds=CUBE, max_evals=300, ordered=False, rng=0)
    for trial in optimizer.ask(100):
        optimizer.tell(trial, error_rate(trial.x))
    assert len(np.unique([trial.x for trial in optimizer.ask(200)], axis=0)) == 200


def test_known_points_teach_the_surrogate():
    points = np.random.default_rng(0).random((40, 4))
    known = points, [*map(error_rate, points)]
    assert median_result(error_rate, known=known, max_evals=8) < 1.3 < min(known[1])


def test_a_start_comes_first_and_is_not_differenced():
    recorder = Recorder(error_rate)
    result = minimize(recorder, [0.1] * 4, bounds=CUBE, max_evals=40, rng=0)
    np.testing.assert_array_equal(recorder.points[0], [0.1] * 4)
    assert len(np.unique(np.round(recorder.points, 6), axis=0)) == 40
    assert result.fun < 1.2


@pytest.mark.parametrize("n", [2, 10])
def test_a_round_bowl_takes_five_evaluations_for_each_variable(n):
    centre = np.linspace(-3, 2, n)
    assert (
        median_result(lambda x: sum((x - centre) ** 2), bounds=[(-5, 5)] * n, max_evals=5 * n)
        < 1e-8
    )


@pytest.mark.parametrize("start", [None, [0.1] * 4])
def test_exact_values_are_left_to_descents_which_get_every_digit(start):
    def valley(x):
        return np.cosh(np.cumsum(x - CENTRE)).sum()

    assert median_result(valley, x0=start, max_evals=200) == pytest.approx(4, abs=1e-11)


@pytest.mark.parametrize(("budget", "turns"), [(30, 30), (2400, 300), (2401, 0)])
def test_the_surrogate_takes_a_bounded_number_of_turns(caplog, budget, turns):
    with caplog.at_level(logging.INFO, "hybridcg"):
        minimize(error_rate, bounds=CUBE, max_evals=budget, rng=0)
    assert sum(each.args[1] == "surrogate" for each in caplog.records) == turns


@pytest.mark.parametrize(
    ("concurrency", "budget", "is_used"),
    [(8, 800, True), (8, 801, False), (32, 400, True), (32, 401, False)],
)
def test_many_points_in_flight_lower_the_surrogates_limit(caplog, concurrency, budget, is_used):
    with caplog.at_level(logging.INFO, "hybridcg"):
        minimize(
            error_rate, bounds=CUBE, max_evals=budget, concurrency=concurrency, target=2, rng=0
        )
    assert any(each.args[1] == "surrogate" for each in caplog.records) == is_used


@pytest.mark.parametrize("concurrency", [1, 8])
def test_a_checkpoint_changes_nothing(tmp_path, concurrency):
    call = {"bounds": CUBE, "max_evals": 40, "concurrency": concurrency, "rng": 0}
    saved = minimize(error_rate, checkpoint=tmp_path / "run.hcg", **call)
    assert fingerprint(saved) == fingerprint(minimize(error_rate, **call))


def narrow_valley(n, seed):
    rng = np.random.default_rng(seed)
    matrix, centre = positive_definite(rng, n, 1e4), rng.uniform(0.2, 0.8, n)
    return lambda x: np.log1p((x - centre) @ matrix @ (x - centre) / 1e3)


@pytest.mark.parametrize(
    "rounding", [float, lambda value: float(np.float32(value)), lambda value: float(f"{value:.3g}")]
)
@pytest.mark.parametrize("n", [2, 6])
def test_a_narrow_valley_is_followed_down_however_the_values_are_rounded(n, rounding):
    valleys = [narrow_valley(n, seed) for seed in range(3)]
    more = {"bounds": [(0, 1)] * n, "max_evals": 50 * n}
    assert max(median_result(lambda x, f=f: rounding(f(x)), 1, **more) for f in valleys) < 1e-10


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_a_valley_is_followed_along_the_bounds_that_cut_it(unit):
    valley, bounds = narrow_valley(5, 0), [(0.85, 1), (0, 0.15), *CUBE[:3]]
    least = minimize(valley, bounds=bounds, rng=0).fun
    found = median_result(
        lambda x: unit * float(np.float32(valley(x))), 3, bounds=bounds, max_evals=200
    )
    assert found / unit == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("beyond", [np.nan, 1e300])
def test_a_cliff_near_the_valley_does_not_mislead(beyond):
    def fun(x):
        return beyond if x[0] > CENTRE[0] + 0.02 else np.float32(np.cosh(x - CENTRE).sum() - 4)

    assert median_result(fun, 3, max_evals=200) < 1e-10


def test_many_variables_in_single_precision_are_searched():
    centre = np.random.default_rng(0).uniform(0.2, 0.8, 50)
    weights = 0.5 ** np.arange(50)

    def fun(x):
        return np.float32(weights @ (x - centre) ** 2)

    assert median_result(fun, 1, bounds=[(0, 1)] * 50, max_evals=80) < 0.3 * fun(np.full(50, 0.5))


def test_a_start_without_bounds_needs_no_differences():
    assert median_result(error_rate, 3, x0=[0.6] * 4, bounds=None, max_evals=100) < 1.1


def test_exact_values_on_an_ample_budget_cost_the_surrogate_two_turns(caplog):
    with caplog.at_level(logging.INFO, "hybridcg"):
        minimize(lambda x: np.cosh(x - CENTRE).sum(), bounds=CUBE, max_evals=801, rng=0)
    assert sum(each.args[1] in ("surrogate", "trust region") for each in caplog.records) == 2


@pytest.mark.parametrize(
    ("start", "is_descended_from"), [(CENTRE + 0.01, True), ([0, 1] * 2, False)]
)
def test_a_start_is_descended_from_unless_the_first_points_beat_it(
    caplog, start, is_descended_from
):
    with caplog.at_level(logging.INFO, "hybridcg"):
        minimize(lambda x: np.cosh(x - CENTRE).sum(), start, bounds=CUBE, max_evals=200, rng=0)
    assert any(each.args[1] == "trust region" for each in caplog.records) != is_descended_from
