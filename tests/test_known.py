"""`known=`: points that are already paid for."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint
from support import START, Recorder, every_driver, fingerprint, four_wells, ripples, rosenbrock
from test_optimizer import KINDS, drive, margins, residuals

from hybridcg import Optimizer, Status, least_squares, least_squares_local, load, minimize

BOX = [(-5, 5)] * 3
POINTS = np.random.default_rng(0).uniform(-5, 5, (40, 3))
VALUES = np.array([ripples(x) for x in POINTS])
DISC = {"type": "ineq", "fun": margins}


def rows_of(points):
    return {tuple(x) for x in np.asarray(points)}


@pytest.mark.parametrize(
    "way", [{}, {"concurrency": 6}, {"workers": map}, {"workers": map, "concurrency": 6}]
)
@pytest.mark.parametrize("more", [{}, {"x0": POINTS[3]}, {"integrality": True}])
def test_they_are_not_evaluated_again_nor_counted(way, more):
    points = np.round(POINTS) if "integrality" in more else POINTS
    values, recorder = [ripples(x) for x in points], Recorder(ripples)
    result = minimize(
        recorder,
        bounds=BOX,
        known=(points, values),
        max_evals=500,
        rng=0,
        record=True,
        **way,
        **more,
    )
    assert not rows_of(recorder.points) & rows_of(points)
    assert result.nfev == recorder.calls == len(result.evaluations)
    assert result.fun <= min(values)
    np.testing.assert_array_equal(result.evaluations.known.x, points)


@every_driver
def test_one_of_them_can_be_the_result(solve):
    result = solve(rosenbrock, START, known=([[1, 1], [0, 0]], [0, 1]), max_evals=30)
    assert (result.x.tolist(), result.fun) == ([1, 1], 0)
    assert pickle.loads(pickle.dumps(result)).history.tolist() == [(0, 0)]


def test_one_that_meets_the_target_costs_nothing():
    result = minimize(ripples, bounds=BOX, known=(POINTS, VALUES), target=VALUES.min())
    assert (result.status, result.nfev) == (Status.TARGET_REACHED, 0)


def test_a_start_is_tried_though_a_known_point_is_better():
    recorder = Recorder(ripples)
    minimize(recorder, [5, 5, 5], bounds=BOX, known=(POINTS, VALUES), max_evals=700, rng=0)
    np.testing.assert_array_equal(recorder.points[0], [5, 5, 5])
    # Two guesses from the known points follow, and then a descent from the best of all.
    starts = [POINTS[VALUES.argmin()], *recorder.points[1:3]]
    np.testing.assert_allclose(recorder.points[3], min(starts, key=ripples), atol=1e-5)


def test_points_outside_off_the_lattice_repeated_or_undefined():
    known = {(9, 0, 1): -9, (0.5, 0, 1): -8, (0, 0, 2): -7, (1, 1, 1): np.nan, (2, 2, 1): np.inf}
    recorder = Recorder(lambda x: 1.0)
    result = minimize(
        recorder,
        bounds=[(0, 2), (0, 2), (1, 1)],
        integrality=[1, 1, 0],
        known=([*known, (0, 1, 1), (0, 1, 1)], [*known.values(), np.nan, 0.5]),
    )
    assert (result.x.tolist(), result.fun, result.nfev) == ([0, 1, 1], 0.5, 9 - 3)


def test_none_that_is_of_use():
    for known in ([], []), (POINTS + 20, VALUES), (POINTS, VALUES * np.nan):
        assert minimize(ripples, bounds=BOX, known=known, max_evals=50).nfev == 50


@pytest.mark.parametrize("form", ["result", "evaluations", "file", "table", "no record"])
def test_an_earlier_run_under_other_bounds(form, tmp_path):
    first = minimize(
        four_wells, bounds=[(0, 2)] * 2, max_evals=200, rng=0, record=form != "no record"
    )
    first.save(tmp_path / "first.hcg")
    known = {"evaluations": first.evaluations, "file": tmp_path / "first.hcg"}.get(form, first)
    if form == "table":
        table = first.evaluations.to_pandas()
        known = table[["x0", "x1"]], pd.Series(table["fun"])
    result = minimize(four_wells, bounds=[(-2, 2)] * 2, known=known, max_evals=1, rng=0)
    assert result.fun <= first.fun
    assert len(minimize(four_wells, bounds=[(-2, 2)] * 2, known=known, rng=0).minima) == 4


def test_they_pass_from_run_to_run():
    first = minimize(ripples, bounds=BOX, known=(POINTS, VALUES), max_evals=10, record=True)
    second = minimize(ripples, bounds=BOX, known=first, max_evals=10, record=True)
    assert (len(second.evaluations), len(second.evaluations.known)) == (10, 50)


def test_a_basin_that_only_a_known_point_shows_is_searched():
    centre = np.array([3.1, -2.2, 4.0])

    def hidden(x):
        return min(0.01 * x @ x, 50 * np.sum((x - centre) ** 2) - 1)

    points = np.vstack([np.zeros(3), centre + 0.083])
    known = points, [hidden(x) for x in points]
    assert known[1][0] < known[1][1] < 0.01 * centre @ centre
    for seed in range(10):
        assert minimize(hidden, bounds=BOX, known=known, max_evals=150, rng=seed).fun < -0.99


def test_an_infeasible_one_is_not_the_result():
    limits = np.array([margins(x) for x in POINTS])
    feasible = (limits >= 0).all(axis=1) & (POINTS.sum(axis=1) <= 4)
    fall = -POINTS.sum(axis=1)
    assert not feasible[fall.argmin()]
    recorder = Recorder(lambda x: -x.sum())
    for kept in (False, True):
        constraints = [LinearConstraint([1, 1, 1], ub=4, keep_feasible=kept), DISC]
        call = {"bounds": BOX, "constraints": constraints, "known": (POINTS, fall, limits)}
        assert minimize(recorder, target=np.inf, **call).fun == fall[feasible].min()
        assert minimize(recorder, max_evals=200, rng=0, **call).fun == pytest.approx(-4)
    assert not rows_of(recorder.points) & rows_of(POINTS)


@pytest.mark.parametrize("solve", [least_squares, least_squares_local])
def test_a_fit_takes_residuals_and_weighs_them_by_its_own_loss(solve):
    first = least_squares(residuals, bounds=BOX, max_evals=30, rng=0, record=True)
    recorder = Recorder(residuals)
    for known in (first, (first.evaluations.x, first.evaluations.residuals)):
        result = solve(recorder, first.x, loss="cauchy", known=known, target=np.inf)
        assert result.fun == pytest.approx(np.log1p(first.evaluations.residuals**2).sum(1).min())
        assert solve(recorder, first.x, known=known, max_evals=300, rng=0).stderr is not None
    assert not rows_of(recorder.points) & rows_of(first.evaluations.x)


def test_in_noise_they_only_give_the_start():
    draws = np.random.default_rng(0)
    result = minimize(
        lambda x: x @ x + draws.normal(0, 0.01),
        bounds=BOX, noisy=True, known=([[1, 1, 1]], [-50]), max_evals=2000, rng=0,
    )  # fmt: skip
    assert abs(result.fun) < 0.02


@pytest.mark.parametrize("kind", ["plain", "constraints", "residuals"])
def test_an_optimizer_keeps_them_across_a_save(kind):
    arguments, answer, solve = KINDS[kind]
    known = solve(bounds=BOX, max_evals=25, rng=5, record=True)
    call = {"bounds": BOX, "max_evals": 120, "rng": 0, "concurrency": 4, "known": known}
    optimizer = Optimizer(**arguments, **call)
    assert optimizer.result.fun == known.fun
    drive(optimizer, answer, 50)
    drive(optimizer := pickle.loads(pickle.dumps(optimizer)), answer)
    assert fingerprint(optimizer.result) == fingerprint(solve(**call))


def test_a_script_with_them_resumes_exactly(tmp_path):
    path, call = tmp_path / "run.hcg", {"bounds": BOX, "max_evals": 300, "known": (POINTS, VALUES)}
    recorder = Recorder(lambda x: 1 / 0 if recorder.calls == 100 else ripples(x))
    with pytest.raises(ZeroDivisionError):
        minimize(recorder, checkpoint=path, rng=0, **call)
    result = minimize(recorder, checkpoint=path, resume=path, **call)
    assert fingerprint(result) == fingerprint(minimize(ripples, rng=0, **call))
    assert len(load(path).evaluations.known) == 40


@pytest.mark.parametrize(
    ("known", "more", "words"),
    [
        (POINTS, {}, r"known must be \(X, values\)"),
        ((POINTS.T, VALUES), {}, r"shape \(N, 3\)"),
        ((POINTS, VALUES[:5]), {}, "40 points, but its values have shape"),
        ((POINTS, POINTS), {}, "one value for each point"),
        ((POINTS, ["a"] * 40), {}, "real numbers"),
        (([[0, 0, 0], [1, np.nan, 0]], [1, 2]), {}, "point 1 is not finite"),
        ((POINTS, VALUES), {"constraints": DISC}, "lacks the values"),
        ((POINTS, VALUES, POINTS), {"constraints": [DISC, DISC]}, "an array for each of the 2"),
        (minimize(rosenbrock, START, max_evals=3), {}, "2 variables, but this problem has 3"),
    ],
)
def test_mistakes_are_named_before_any_evaluation(known, more, words):
    with pytest.raises((TypeError, ValueError), match=words):
        minimize(lambda x: 1 / 0, bounds=BOX, known=known, **more)


@pytest.mark.parametrize("concurrency", [1, 6])
def test_known_points_together_show_a_bowl(concurrency):
    def bowl(x):
        return (x - [1, -2, 0.5]) ** 2 @ [1, 3, 2]

    known = POINTS, bowl(POINTS)
    call = {"bounds": BOX, "max_evals": 2 * concurrency, "concurrency": concurrency, "rng": 0}
    assert minimize(bowl, known=known, **call).fun < 0.05 * known[1].min()


def test_earlier_points_of_another_length_are_set_aside_with_a_word():
    earlier = least_squares(lambda x: x[:2] - 1, bounds=BOX, max_evals=20, record=True, rng=0)
    known = POINTS, POINTS - 1
    with pytest.warns(RuntimeWarning, match="20 known or earlier points have another number"):
        result = least_squares(
            lambda x: x - 1, bounds=BOX, max_evals=20, resume=earlier, known=known
        )
    assert len(result.evaluations) == 20
