"""`least_squares` and `least_squares_local`, beside SciPy's and the textbook's formulas."""

import numpy as np
import pytest
from scipy import optimize
from support import Recorder, assert_same_run

import hybridcg
from hybridcg import Status, least_squares, least_squares_local

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

TIMES = np.linspace(0, 4, 60)
NOISE = 0.05 * np.random.default_rng(0).normal(size=60)
DATA = 2.5 * np.exp(-1.3 * TIMES) + 0.5 + NOISE
both = pytest.mark.parametrize(
    "solve",
    [least_squares_local, lambda *a, **k: least_squares(*a, rng=0, **k)],
    ids=["local", "global"],
)


def decay(p, data=DATA):
    return p[0] * np.exp(-p[1] * TIMES) + p[2] - data


def decay_jacobian(p, data=DATA):
    fall = np.exp(-p[1] * TIMES)
    return np.column_stack([fall, -p[0] * TIMES * fall, TIMES**0])


def covariance_of(jacobian, residuals):
    return (
        np.linalg.inv(jacobian.T @ jacobian)
        * (residuals @ residuals)
        / np.subtract(*jacobian.shape)
    )


@both
@pytest.mark.parametrize("jac", [None, decay_jacobian, True])
def test_a_fit_with_its_errors(solve, jac):
    recorder = Recorder((lambda p: (decay(p), decay_jacobian(p))) if jac is True else decay)
    result = solve(recorder, [1, 1, 1], jac=jac)
    expected = optimize.least_squares(decay, [1, 1, 1], decay_jacobian, xtol=1e-15, ftol=1e-15)
    assert (result.success, result.nfev) == (True, recorder.calls)
    assert result.fun == pytest.approx(2 * expected.cost, rel=1e-12)
    np.testing.assert_allclose(result.x, expected.x, rtol=1e-6)
    np.testing.assert_array_equal(result.residuals, decay(result.x))
    np.testing.assert_allclose(
        result.covariance, covariance_of(expected.jac, expected.fun), rtol=1e-4
    )
    assert f"{result.x[1]:.3f} ± {result.stderr[1]:.2g}" in repr(result)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
@pytest.mark.parametrize("jac", [None, decay_jacobian])
def test_robust_losses_are_scipys(loss, jac):
    settings = {"loss": loss, "f_scale": 0.1, "args": (DATA + 5 * (np.arange(60) % 13 == 5),)}
    expected = optimize.least_squares(
        decay, [2.4, 1.2, 0.5], xtol=1e-15, ftol=1e-15, gtol=1e-15, **settings
    )
    result = least_squares_local(decay, [2.4, 1.2, 0.5], jac=jac, **settings)
    assert result.success
    assert result.fun == pytest.approx(2 * expected.cost, rel=1e-10)
    assert result.nfev < 100


@pytest.mark.parametrize("seed", range(10))
def test_bounds_agree_with_bounded_linear_least_squares(seed):
    rng = np.random.default_rng(seed)
    rows, data = rng.normal(size=(12, 7)), rng.normal(size=12)
    expected = optimize.lsq_linear(rows, data, (-0.1, 0.2), "bvls")
    result = least_squares_local(lambda x: rows @ x - data, np.zeros(7), bounds=(-0.1, 0.2))
    np.testing.assert_allclose(result.x, expected.x, atol=1e-7)
    np.testing.assert_array_equal(result.on_bound, expected.active_mask)
    assert "bound)" in repr(result)


@both
@pytest.mark.parametrize("redundant", [lambda p: p[0] * p[3], lambda p: p[0] + 1e3 * p[3]])
def test_undetermined_parameters_are_named_and_the_others_keep_their_errors(solve, redundant):
    result = solve(lambda p: decay([redundant(p), p[1], p[2]]), [1, 1, 1, 1e-3])
    assert result.success
    assert np.isinf(result.stderr).tolist() == [True, False, False, True]
    assert result.message.endswith("do not determine x[0], x[3].")
    np.testing.assert_allclose(
        result.stderr[1:3], least_squares_local(decay, [1, 1, 1]).stderr[1:], rtol=1e-3
    )


def test_unused_and_fixed_parameters():
    result = least_squares_local(decay, [1, 1, 0.5, 7], bounds=[(0, 9), (0, 9), (0.5, 0.5), (0, 9)])
    assert result.stderr[2:].tolist() == [0, np.inf]
    expected = covariance_of(decay_jacobian(result.x)[:, :2], result.residuals)
    np.testing.assert_allclose(result.covariance[:2, :2], expected, rtol=1e-4)


def test_large_residuals_converge_quickly():
    t = np.arange(1, 21) / 5
    result = least_squares_local(
        lambda x: (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2,
        [25, 5, -5, -1],
    )
    assert result.success
    assert result.fun == pytest.approx(85822.20162636, rel=1e-10)
    assert result.nfev < 300


@pytest.mark.parametrize(
    ("residuals", "start"),
    [
        (lambda x: [x[0] ** 2 - 4, x[1]], [0, 0]),
        (
            lambda x: np.exp(-np.outer(TIMES, x)).sum(axis=1) - np.exp(-TIMES) - np.exp(-5 * TIMES),
            [2, 2],
        ),
        (lambda x: x[0] * np.exp(-x[1] * TIMES) - 2 * np.exp(-TIMES), [1, 900]),
        (lambda x: np.float32(decay(x, DATA - NOISE)), [1, 1, 1]),
        (lambda x: [np.sqrt(abs(x[0] - 1)), x[1] - x[0]], [3, 0]),
    ],
    ids=["maximum", "twins", "plateau", "single precision", "cusp"],
)
def test_no_false_success(residuals, start):
    result = least_squares_local(residuals, start)
    assert result.success
    assert result.fun < 1e-9


def test_equations_and_all_their_roots():
    result = least_squares(lambda x: [x @ x - 5, x[0] * x[1] - 2], bounds=[(-3, 3), (-3, 3)], rng=0)
    roots = sorted(tuple(each.x.round(6)) for each in result.minima if each.fun < 1e-12)
    assert roots == [(-2, -1), (-1, -2), (1, 2), (2, 1)]


@both
@pytest.mark.parametrize("jac", [None, decay_jacobian])
def test_a_constraint_shapes_the_covariance(solve, jac):
    result = solve(
        decay, [1, 1, 1], jac=jac, constraints={"type": "eq", "fun": lambda p: p[0] + p[2] - 3}
    )
    reduced = least_squares_local(lambda p: decay([p[0], p[1], 3 - p[0]]), [1, 1])
    np.testing.assert_allclose(result.x[:2], reduced.x, rtol=1e-5)
    np.testing.assert_allclose(result.stderr, reduced.stderr[[0, 1, 0]], rtol=1e-3)


def test_a_whole_number_among_the_parameters():
    result = least_squares(
        lambda p: p[0] * TIMES ** p[1] - 2 * TIMES**3 + NOISE,
        bounds=[(0, 9), (0, 6)],
        integrality=[0, 1],
        rng=0,
    )
    assert (result.x[1], result.stderr[1]) == (3, 0)
    assert result.x[0] == pytest.approx(2, abs=4 * result.stderr[0])


@both
@pytest.mark.parametrize("batching", [{"workers": 2}, {"vectorized": True}])
def test_batches_give_the_serial_run(solve, batching):
    def residuals(p):
        return np.multiply.outer(TIMES, p[0] * p[1]) + np.subtract.outer(DATA, p[1])

    assert_same_run(
        solve(residuals, [1, 1], max_evals=300, **batching), solve(residuals, [1, 1], max_evals=300)
    )


@both
def test_checkpoints(solve, tmp_path):
    solve(decay, [1, 1, 1], max_evals=6, checkpoint=tmp_path / "fit.hcg")
    result = solve(decay, [1, 1, 1], checkpoint=tmp_path / "fit.hcg", resume=tmp_path / "fit.hcg")
    assert result.success
    assert repr(hybridcg.load(tmp_path / "fit.hcg")) == repr(result)
    assert "±" in repr(result)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ([(0, 1), (2, 3)], [1, 3]),
        (([0, 1], [2, 3]), [2, 3]),
        ((np.array([0, 1]), np.array([2, 3])), [2, 3]),
        ((0, [1, 2]), [1, 2]),
        ((0, 1), [1, 1]),
        ([[0, 5], [-1, 1]], [5, 1]),
        (optimize.Bounds([0, 1], [2, 3]), [2, 3]),
    ],
)
def test_both_forms_of_bounds(bounds, expected):
    start = np.subtract(expected, 0.5)
    assert least_squares_local(lambda x: x - 9, start, bounds=bounds).x.tolist() == expected


@pytest.mark.parametrize("bounds", [[[0, 1], [2, 3]], ((0, 1), (2, 3)), np.array([[0, 1], [2, 3]])])
def test_bounds_with_two_readings_are_refused(bounds):
    with pytest.raises(ValueError, match=r"\[\(0, 1\), \(2, 3\)\].*\(\[0, 1\], \[2, 3\]\)"):
        least_squares(pytest.fail, bounds=bounds)


@pytest.mark.parametrize(
    ("residuals", "words"),
    [
        (lambda p: p[0] * TIMES - DATA[:, None], "column met a row"),
        (lambda p: np.ones(2 if p[0] == 1 else 3), "must not change"),
        (lambda p: None, "not real numbers"),
        (lambda p: [], "no residuals"),
    ],
)
def test_bad_residuals_are_named(residuals, words):
    with pytest.raises((TypeError, ValueError), match=words):
        least_squares_local(residuals, [1])


def test_differences_take_over_from_a_wrong_jacobian():
    result = least_squares_local(decay, [1, 1, 1], jac=lambda p: decay_jacobian(p) * [1, -1, 1])
    best = least_squares_local(decay, [1, 1, 1]).fun
    assert (result.status, result.fun) == (Status.CONVERGED, pytest.approx(best))
