"""With noisy=True the result is an honest estimate at a point near the true minimum."""

import pickle
from itertools import count

import numpy as np
import pytest
from support import fingerprint

import hybridcg
from hybridcg import Optimizer, Status, minimize, minimize_local

BOX = [(-5, 5)] * 3
NOISE = 0.1


def bowl(x):
    return np.array([1, 5, 30]) @ (x - 1.3) ** 2


def with_noise(function, seed=0, noise=NOISE):
    rng = np.random.default_rng(seed)
    return lambda x: function(x) + noise * rng.standard_normal()


def test_the_point_is_far_better_than_the_noise_and_the_error_is_honest():
    results = [
        minimize(with_noise(bowl, seed), bounds=BOX, noisy=True, max_evals=3000, rng=seed)
        for seed in range(30)
    ]
    truths = np.array([bowl(result.x) for result in results])
    scores = [(r.fun - truth) / r.fun_stderr for r, truth in zip(results, truths, strict=True)]
    assert np.median(truths) < NOISE / 20
    assert truths.max() < NOISE / 4
    assert abs(np.mean(scores)) < 0.6  # the luckiest draw would score about −25
    assert 0.6 < np.std(scores) < 1.5
    assert all(result.success and result.nfev == 3000 for result in results)


def test_the_lower_of_two_wells_is_found():
    def wells(x):
        return min(np.sum((x - 2) ** 2), 0.5 + 0.5 * np.sum((x + 1.5) ** 2))

    for seed in range(5):
        result = minimize(with_noise(wells, seed), bounds=BOX, noisy=True, rng=seed)
        assert (result.success, wells(result.x) < 0.05) == (True, True)


@pytest.mark.parametrize(("noise", "size"), [(NOISE, 1), (0, 1), (NOISE, 1e-9), (30, 1e9)])
def test_a_descent_converges_in_any_units(noise, size):
    noisy = with_noise(lambda x: bowl(x / size), noise=noise)
    result = minimize_local(lambda x: size * noisy(x), np.full(3, 3.0 * size), noisy=True)
    assert result.status == Status.CONVERGED
    assert bowl(result.x / size) <= noise / 5 + 1e-20


def test_a_slope_that_noise_hides_at_the_start_is_followed():
    result = minimize_local(with_noise(bowl, noise=3), np.full(3, 1e-3), noisy=True)
    assert bowl(result.x) < 1


@pytest.mark.parametrize("function", [lambda x: 0.0, lambda x: x[0]], ids=["flat", "slope"])
@pytest.mark.parametrize("noise", [0, NOISE])
def test_no_success_without_a_minimum(function, noise):
    assert not minimize_local(with_noise(function, noise=noise), [1.0, 1.0], noisy=True).success


def test_a_lucky_draw_does_not_reach_the_target():
    options = {"bounds": BOX, "noisy": True, "max_evals": 3000, "rng": 0}
    assert minimize(with_noise(bowl), target=-NOISE, **options).status == Status.MAX_EVALS
    result = minimize(with_noise(bowl), target=3 * NOISE, **options)
    assert (result.status, bowl(result.x) < 3 * NOISE) == (Status.TARGET_REACHED, True)


@pytest.mark.parametrize("concurrency", [1, 7])
@pytest.mark.parametrize("budget", [1, 2, 3, 7, 12, 25, 101])
def test_any_budget_is_exact(budget, concurrency):
    options = {"noisy": True, "max_evals": budget, "concurrency": concurrency}
    result = minimize(with_noise(bowl), bounds=BOX, rng=0, **options)
    assert (result.nfev, result.status) == (budget, Status.MAX_EVALS)
    assert np.isfinite([result.fun, result.fun_stderr if budget > 1 else 0]).all()


@pytest.mark.parametrize("concurrency", [1, 16])
def test_constraints_and_whole_numbers(concurrency):
    result = minimize(
        with_noise(bowl), bounds=BOX, constraints={"type": "ineq", "fun": lambda x: 1 - x[1]},
        integrality=[1, 0, 0], noisy=True, concurrency=concurrency, max_evals=6000, rng=0,
    )  # fmt: skip
    assert (result.feasible, result.x[0], result.maxcv) == (True, 1, 0)
    assert bowl(result.x) < bowl(np.array([1, 1, 1.3])) + NOISE
    assert result.fun_stderr > NOISE / 20  # the draws were not answered from memory


def test_failed_draws_are_left_out():
    noisy, calls = with_noise(bowl), count()
    result = minimize(
        lambda x: np.nan if next(calls) % 10 == 0 else noisy(x),
        bounds=BOX, noisy=True, max_evals=4000, rng=0,
    )  # fmt: skip
    assert max(bowl(result.x), abs(result.fun)) < NOISE


def hashed_noise(x):
    return bowl(x) + NOISE * np.sin(1e7 * x.sum())


def test_an_exception_keeps_the_estimate_and_the_checkpoint_goes_on_exactly(tmp_path):
    options = {"bounds": BOX, "noisy": True, "max_evals": 2000, "rng": 0}
    calls, path = count(), tmp_path / "run.hcg"

    def breaking(x):
        return hashed_noise(x) if next(calls) < 1500 else 1 / 0

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(breaking, checkpoint=path, **options)
    assert np.isfinite(caught.value.result.fun_stderr)
    resumed = minimize(hashed_noise, resume=path, checkpoint=path, **options)
    assert fingerprint(resumed) == fingerprint(minimize(hashed_noise, **options))


def test_a_result_shows_saves_and_resumes_its_error(tmp_path):
    options = {"bounds": BOX, "noisy": True, "rng": 0}
    result = minimize(with_noise(bowl), max_evals=1000, **options)
    result.save(tmp_path / "run.hcg")
    for copy in hybridcg.load(tmp_path / "run.hcg"), pickle.loads(pickle.dumps(result)):
        assert copy["fun_stderr"] == result.fun_stderr
    assert "±" in repr(result)
    assert minimize(bowl, bounds=BOX, max_evals=10).fun_stderr is None
    longer = minimize(with_noise(bowl, 1), max_evals=5000, resume=result, **options)
    assert (longer.nfev, bowl(longer.x) < NOISE / 10) == (5000, True)
    assert longer.fun_stderr < result.fun_stderr


def test_ask_and_tell_fills_its_rounds_and_survives_pickling():
    optimizer = Optimizer(bounds=BOX, noisy=True, concurrency=10, max_evals=2000, rng=0)
    noisy, rounds = with_noise(bowl), 0
    while not optimizer.done:
        for trial in optimizer.ask():
            optimizer.tell(trial, noisy(trial.x))
        rounds += 1
        if rounds == 100:
            optimizer = pickle.loads(pickle.dumps(optimizer))
    assert (rounds, optimizer.result.nfev) == (200, 2000)
    assert bowl(optimizer.result.x) < NOISE / 5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"jac": lambda x: x}, "drop jac"),
        ({"method": "hsthz"}, "published"),
        ({"constraints": {"type": "eq", "fun": lambda x: x[0]}}, "equality"),
        ({"x0": np.ones(20_001), "bounds": None}, "20,000"),
    ],
)
def test_refusals_come_before_any_call(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(lambda x: 1 / 0, noisy=True, **{"bounds": BOX, **options})
