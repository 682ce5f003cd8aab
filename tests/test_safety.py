"""What holds for every method: bounds, budgets, non-finite values, aliasing and errors."""

import time
import traceback
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import (
    SOLVERS,
    START,
    Recorder,
    assert_same_run,
    every_driver,
    every_method,
    rosenbrock,
    rosenbrock_gradient,
)

import hybridcg
from hybridcg import Status


@every_method
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_never_finite(solve, value):
    result = solve(lambda x: value, [1.0, 2.0])
    assert (result.status, result.success, result.minima) == (Status.NO_FINITE_VALUE, False, [])
    assert "no finite value" in result.message
    np.testing.assert_equal((result.x, result.fun), ([1, 2], value))


@every_method
@pytest.mark.parametrize("jac", [None, lambda x: np.ones(1)])
def test_unbounded_below(solve, jac):
    recorder = Recorder(lambda x: x[0])
    result = solve(recorder, [0.0], jac=jac)
    assert (result.status, result.success) == (Status.UNBOUNDED, False)
    assert np.isfinite(recorder.points).all()


@every_method
def test_minus_infinity_ends_the_run(solve):
    recorder = Recorder(lambda x: x[0] ** 2 if x[0] > 1 else -np.inf)
    result = solve(recorder, [3.0])
    assert (result.status, result.success, result.fun) == (Status.UNBOUNDED, False, -np.inf)
    assert recorder.values.index(-np.inf) == recorder.calls - 1


@every_method
def test_no_probe_where_the_objective_would_raise(solve):
    def objective(x):
        assert x[0] >= 0
        return x[0] ** 1.5 + x[0] + (x[1] - 1) ** 2

    result = solve(objective, [2, 3], bounds=[(0, None), (None, None)])
    np.testing.assert_allclose(result.x, [0, 1], atol=1e-3)
    assert result.success


@every_method
@pytest.mark.parametrize(("low", "high"), [(0.1, 0.7), (1, 1 + 1e-12), (1, np.nextafter(1, 2))])
def test_rounding_at_a_bound(solve, low, high):
    recorder = Recorder(np.sum)
    result = solve(recorder, [high] * 5, bounds=[(low, high)] * 5, max_evals=2000)
    assert low <= np.min(recorder.points) <= np.max(recorder.points) <= high
    np.testing.assert_allclose(result.x, low, rtol=1e-12)


@every_method
@pytest.mark.parametrize("jac", [None, rosenbrock_gradient])
def test_fixed_variables(solve, jac):
    result = solve(rosenbrock, [2, 1], bounds=[(2, 2), (None, None)], jac=jac)
    assert result.x[0] == 2
    assert result.x[1] == pytest.approx(4, abs=1e-4)
    result = solve(rosenbrock, [2, 1], bounds=[(2, 2), (1, 1)], jac=jac)
    assert (result.nfev, result.fun, result.success) == (1, 901, True)


@every_method
@pytest.mark.parametrize("budget", [1, 7, 52])
def test_tiny_budget(solve, budget):
    recorder = Recorder(rosenbrock)
    result = solve(recorder, np.zeros(50), max_evals=budget)
    assert result.nfev == recorder.calls == budget
    assert result.status == Status.MAX_EVALS


@every_driver
def test_the_best_point_is_kept_under_every_budget(solve):
    for budget in range(1, 201):
        recorder = Recorder(rosenbrock)
        result = solve(recorder, START, max_evals=budget)
        assert result.fun == rosenbrock(result.x) == min(recorder.values)
        assert result.nfev == recorder.calls <= budget


@every_method
def test_the_target_stops_the_run_and_does_not_steer_it(solve):
    free, stopped = Recorder(rosenbrock), Recorder(rosenbrock)
    solve(free, START, max_evals=2000)
    result = solve(stopped, START, max_evals=2000, target=4.5)
    assert (result.status, result.success) == (Status.TARGET_REACHED, True)
    assert stopped.calls == 1 + np.argmax(np.array(free.values) <= 4.5)
    assert stopped.values == free.values[: stopped.calls]


@every_driver
def test_the_time_limit_stops_inside_a_gradient(solve):
    def slow(x):
        time.sleep(0.01)
        return x @ x

    result = solve(slow, np.ones(100), max_time=0.2)
    assert result.status == Status.MAX_TIME
    assert result.nfev <= 21


@every_method
def test_the_objective_may_overwrite_x(solve):
    def objective(x):
        x -= 3
        return x @ x

    start = np.zeros(3)
    np.testing.assert_allclose(solve(objective, start).x, 3, atol=1e-3)
    assert not start.any()


@every_driver
@pytest.mark.parametrize(
    "spoil", [lambda x: x.resize(1, refcheck=False), lambda x: x.setflags(write=False)]
)
def test_the_objective_may_spoil_its_array(solve, spoil):
    def objective(x):
        x[0] += 0
        value = rosenbrock(x)
        spoil(x)
        return value

    assert_same_run(solve(objective, START, max_evals=99), solve(rosenbrock, START, max_evals=99))


@every_method
def test_kept_points_stay_as_they_were(solve):
    kept = []

    def objective(x):
        kept.append((x if len(kept) % 3 else x[:], x.copy()))
        return rosenbrock(x)

    solve(objective, START, max_evals=300, callback=lambda s: kept.append((s.x, s.x.copy())))
    assert all(np.array_equal(point, copy) for point, copy in kept)


@every_method
def test_jac_may_return_the_same_array_each_time(solve):
    shared = np.empty(2)

    def jac(x):
        shared[:] = rosenbrock_gradient(x)
        return shared

    runs = (solve(rosenbrock, START, jac=j, max_evals=99) for j in (jac, rosenbrock_gradient))
    assert_same_run(*runs)


@every_method
@pytest.mark.parametrize("raises", [False, True])
def test_the_callback_can_stop_the_run(solve, raises):
    recorder, seen = Recorder(rosenbrock), []

    def callback(state):
        seen.append(recorder.calls)
        assert (state.nfev, state.nit) == (recorder.calls, len(seen))
        assert state.fun == min(recorder.values) == rosenbrock(state.x)
        if len(seen) == 3 and raises:
            raise StopIteration
        return len(seen) == 3

    result = solve(recorder, START, callback=callback)
    assert (result.status, result.success) == (Status.CALLBACK_STOP, False)
    assert recorder.calls == seen[-1] == result.nfev


@every_method
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, StopIteration, SystemExit])
def test_an_exception_passes_through_with_the_best_result(solve, kind):
    error = kind("at the fifth call")

    def failing_objective(x):
        if recorder.calls == 5:
            raise error
        return rosenbrock(x)

    recorder = Recorder(failing_objective)
    with pytest.raises(kind) as caught:
        solve(recorder, START)
    assert caught.value is error
    assert traceback.extract_tb(error.__traceback__)[-1].name == "failing_objective"
    assert recorder.calls == error.result.nfev == 5
    assert error.result.fun == min(recorder.values)
    assert not error.result.success


@every_driver
@pytest.mark.parametrize("role", ["jac", "callback"])
def test_an_exception_in_jac_or_the_callback_loses_nothing(solve, role):
    recorder = Recorder(rosenbrock)
    with pytest.raises(ZeroDivisionError) as caught:
        solve(recorder, START, **{role: lambda _: 1 / 0})
    assert caught.value.result.fun == min(recorder.values)


def test_an_exceptions_own_result_is_left_alone():
    class SimulationError(Exception):
        result = "mine"

    def objective(x):
        raise SimulationError

    with pytest.raises(SimulationError) as caught:
        hybridcg.minimize(objective, START)
    assert (caught.value.result, caught.value.hybridcg_result.nfev) == ("mine", 1)


@every_method
@pytest.mark.parametrize("error", [[-1, -1], [1, -1]])
def test_a_gradient_with_a_sign_error_is_named(solve, error):
    result = solve(lambda x: x @ x, [1.0, 2.0], jac=lambda x: 2 * x * error)
    assert (result.status, result.success) == (Status.WRONG_GRADIENT, False)
    assert "jac" in result.message


@every_driver
def test_threads_do_not_disturb_each_other_or_numpy(solve):
    def run(seed):
        objective = (
            rosenbrock if seed % 2 else hybridcg.problems.get("rosenbrock", 2).rotated(rng=1)
        )
        return solve(objective, START, rng=seed, max_evals=1500)

    before = np.random.get_state()  # noqa: NPY002
    with ThreadPoolExecutor(8) as pool:
        for seed, result in enumerate(pool.map(run, range(8))):
            assert_same_run(result, run(seed))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@every_driver
def test_a_solve_inside_an_objective(solve):
    def outer(a):
        return hybridcg.minimize_local(lambda b: (b[0] - a[0]) ** 2 + (a[0] - 2) ** 2, [0.0]).fun

    assert solve(outer, [5.0], max_evals=200).x == pytest.approx(2, abs=1e-3)


def misbehaving_objective(rng, n):
    centre, scale = rng.normal(size=n), 10 ** rng.choice([-300.0, -20, 0, 0, 0, 20, 300])
    smooth = [
        lambda x: np.sum((x - centre) ** 2),
        lambda x: np.sum(np.abs(x - centre)),
        lambda x: np.sum(np.floor(x)),
        lambda x: np.sum(np.log(x - centre)),
        lambda x: np.sum(np.exp(x * x)),
        lambda x: np.sum(np.sin(1 / x)),
        lambda x: -np.sum(x**3),
        lambda x: rng.normal(),
        lambda x: 1.0,
    ][rng.integers(9)]
    rate, spike = rng.choice([0, 0.05, 0.5]), rng.choice([np.nan, np.inf, 1e308, -1e308])
    return lambda x: spike if rng.random() < rate else scale * smooth(x)


@pytest.mark.parametrize("seed", range(10))
def test_invariants_over_random_boxes_budgets_methods_and_objectives(seed):
    rng = np.random.default_rng(seed)
    names = [*SOLVERS, *["global-auto", "local-auto"] * 6]
    for _ in range(40):
        n, budget = rng.choice([1, 2, 3, 9, 40]), int(10 ** rng.uniform(0, 3.5))
        start = rng.normal(size=n) * 10 ** rng.choice([-300.0, -9, 0, 0, 0, 9, 300])
        lower, upper = start + [[-1], [1]] * rng.choice([0, 1e-12, 1, 9, 1e307, np.inf], (2, n))
        recorder = Recorder(misbehaving_objective(rng, n))
        extras = [
            {},
            {"workers": map},
            {"jac": lambda x: rng.choice([0, 1, -1, 1e300, np.nan, np.inf], x.size)},
            {"jac": lambda x: x},
        ][rng.integers(4)]
        result = SOLVERS[rng.choice(names)](
            recorder, start, bounds=np.c_[lower, upper], max_evals=budget, rng=seed, **extras
        )
        points = np.array(recorder.points)
        assert np.isfinite(points).all()
        assert ((lower <= points) & (points <= upper)).all()
        assert result.nfev == recorder.calls <= budget
        assert result.status != Status.RUNNING
        if values := [value for value in recorder.values if value < np.inf]:
            assert result.fun == min(values) == result.history["fun"][-1]
            assert (points[np.equal(recorder.values, result.fun)] == result.x).all(axis=1).any()
        else:
            assert result.status == Status.NO_FINITE_VALUE
