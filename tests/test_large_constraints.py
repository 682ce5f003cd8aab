"""Hundreds to thousands of constrained variables, with sparse Jacobians."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import fingerprint, positive_definite

from bench.scalable.families import chain, collocation, linear, portfolio
from bench.scalable.solvers import ours
from hybridcg import Optimizer, Status, least_squares_local, load, minimize, minimize_local


def oscillator(steps, form=sparse.csr_array):
    """Van der Pol's, brought to rest by a bounded force. Its Jacobian's pattern varies."""
    dt, back, eye = 10 / steps, sparse.eye(steps, k=-1), sparse.eye(steps)

    def parts(z):
        return np.r_[0, z[: steps - 1]], np.r_[1, z[steps : 2 * steps - 1]], z[2 * steps :]

    def defects(z):
        a, b, u = parts(z)
        speeds, places = z[:steps], z[steps : 2 * steps]
        return np.r_[speeds - a - dt * ((1 - b * b) * a - b + u), places - b - dt * a]

    def slopes(z):
        a, b, _ = parts(z)
        by_speed = eye - sparse.diags(1 + dt * (1 - b * b)) @ back
        by_place = sparse.diags(dt * (2 * a * b + 1)) @ back
        return form(sparse.bmat([[by_speed, by_place, -dt * eye], [-dt * back, eye - back, None]]))

    return {
        "fun": lambda z: (dt * z @ z, 2 * dt * z),
        "x0": np.zeros(3 * steps),
        "jac": True,
        "bounds": [(-0.25, np.inf)] * steps + [(-np.inf, np.inf)] * steps + [(-1, 1)] * steps,
        "constraints": NonlinearConstraint(defects, 0, 0, jac=slopes),
    }


@pytest.mark.parametrize(("steps", "least"), [(95, 3.728371845), (500, 3.635527731)])
def test_a_trajectory_meets_the_kkt_conditions(steps, least):
    problem = oscillator(steps)
    result = minimize_local(**problem, rng=0)
    assert (result.status, result.fun) == (Status.CONVERGED, pytest.approx(least, rel=1e-7))
    assert result.nfev < 60
    assert abs(problem["constraints"].fun(result.x)).max() < 1e-12
    left = result.jac - problem["constraints"].jac(result.x).T @ np.ravel(result.multipliers)
    is_held = result.x == np.transpose(problem["bounds"])[0]
    is_free = ~is_held & (abs(result.x) < 1)
    assert is_held.sum() > steps // 10
    assert abs(left[is_free]).max() < 1e-4 * abs(result.jac).max()
    assert left[is_held].min() > 0


def unsorted_with_repeats(matrix):
    matrix = sparse.csr_array(matrix)
    order = np.concatenate([np.arange(a, b)[::-1].repeat(2) for a, b in pairwise(matrix.indptr)])
    parts = matrix.data[order] / 2, matrix.indices[order], 2 * matrix.indptr
    return sparse.csr_array(parts, matrix.shape)


@pytest.mark.parametrize("steps", [5, 40])
@pytest.mark.parametrize(
    "form", [sparse.coo_array, sparse.csc_matrix, unsorted_with_repeats, lambda m: m.toarray()]
)
def test_the_form_of_the_jacobian_changes_nothing(form, steps):
    result = minimize_local(**oscillator(steps, form), rng=0)
    assert fingerprint(result) == fingerprint(minimize_local(**oscillator(steps), rng=0))


@pytest.mark.parametrize(
    ("form", "error", "words"),
    [
        (lambda m: sparse.csr_array(m)[1:], ValueError, r"shape \(9, 15\), not \(10, 15\)"),
        (lambda m: m * 1j, TypeError, "not real numbers"),
        (
            lambda m: sparse.csr_array(([1.0], [99], [0] + [1] * 10), m.shape),
            ValueError,
            "impossible indices",
        ),
    ],
)
def test_a_bad_sparse_jacobian_is_named(form, error, words):
    with pytest.raises(error, match=words):
        minimize_local(**oscillator(5, form))


@pytest.mark.parametrize("steps", [150, 151, 2000])
def test_one_variable_more_changes_no_verdict(steps):
    """A tank is filled at the least cost by a steady flow."""
    levels = sparse.diags([-1.0, 1], [0, 1], (steps - 1, steps))
    flows = sparse.hstack([levels, -sparse.eye(steps - 1) / (steps - 1)])
    rows = sparse.vstack([flows, sparse.eye(2 * steps - 1, format="csr")[[0, steps - 1]]])
    ends, w = np.r_[np.zeros(steps), 1], np.r_[np.zeros(steps), np.ones(steps - 1) / (steps - 1)]
    filled = LinearConstraint(rows, ends, ends)
    result = minimize_local(lambda z: (w @ z**2, 2 * w * z), 0 * w, jac=True, constraints=filled)
    assert (result.status, result.fun) == (Status.CONVERGED, pytest.approx(1, rel=1e-8))
    assert result.nfev < 60


@pytest.mark.parametrize("seed", range(3))
def test_a_transport_problem_with_its_redundant_row(seed):
    rng, side = np.random.default_rng(seed), 20
    prices, amounts = rng.uniform(1, 10, side**2), rng.dirichlet(np.ones(side), 2).ravel()
    ones, eye = np.ones((1, side)), sparse.eye(side)
    rows = sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)])
    result = minimize_local(
        lambda x: (prices @ x, prices), np.zeros(side**2), jac=True, bounds=[(0, None)] * side**2,
        constraints=LinearConstraint(rows, amounts, amounts), rng=0,
    )  # fmt: skip
    least = optimize.linprog(prices, A_eq=rows, b_eq=amounts).fun
    assert (result.status, result.fun) == (Status.CONVERGED, pytest.approx(least, rel=1e-8))
    assert np.count_nonzero(result.x) == 2 * side - 1


def in_circles(lower, upper):
    def slopes(x):
        return sparse.csr_array((2 * x, np.arange(len(x)), np.arange(0, len(x) + 1, 2)))

    return NonlinearConstraint(lambda x: (x * x).reshape(-1, 2).sum(1), lower, upper, jac=slopes)


TARGETS = np.random.default_rng(0).normal(size=(200, 2))
LENGTHS = np.hypot(*TARGETS.T)
START = np.full(TARGETS.size, 0.1)


def distance(x):
    return np.sum((x - TARGETS.ravel()) ** 2), 2 * (x - TARGETS.ravel())


@pytest.mark.parametrize(("lower", "upper"), [(-np.inf, 1), (1, 1), (0.25, 1), (1, np.inf)])
def test_points_go_to_the_nearest_of_their_rings(lower, upper):
    result = minimize_local(distance, START, jac=True, constraints=in_circles(lower, upper), rng=0)
    radii = LENGTHS.clip(max(lower, 0) ** 0.5, upper**0.5)
    assert result.status == Status.CONVERGED
    np.testing.assert_allclose(result.x, (TARGETS.T * radii / LENGTHS).T.ravel(), atol=1e-4)
    np.testing.assert_allclose(np.ravel(result.multipliers), 1 - LENGTHS / radii, atol=1e-3)


def test_a_start_on_a_saddle_is_left():
    """The steps keep each second coordinate at zero, where it is a maximum along its circle."""
    slope = np.tile([-1.0, 0], 200)

    def cost(x):
        return slope @ x - x[1::2] @ x[1::2], slope - 2 * x * (slope == 0)

    result = minimize_local(cost, -slope, jac=True, constraints=in_circles(1, 1), rng=0)
    assert (result.status, result.fun) == (Status.CONVERGED, pytest.approx(-1.25 * 200))


def test_infeasible_is_said_where_the_violation_is_least():
    box = [(1, 3)] * TARGETS.size
    result = minimize_local(
        distance, START + 2, jac=True, bounds=box, constraints=in_circles(0, 1), rng=0
    )
    assert (result.status, result.maxcv) == (Status.INFEASIBLE, pytest.approx(1, abs=1e-4))


def test_fixed_variables_and_residuals_cross_with_sparse_rows():
    box = np.tile([-3.0, 3], (TARGETS.size, 1))
    box[:10] = 0.1
    result = least_squares_local(
        lambda x: x - TARGETS.ravel(), START, jac=lambda x: np.eye(len(x)), bounds=box,
        constraints=in_circles(0, 1), rng=0,
    )  # fmt: skip
    nearest = (TARGETS.T / LENGTHS.clip(1)).T.ravel()
    assert result.status == Status.CONVERGED
    np.testing.assert_allclose(result.x, np.r_[START[:10], nearest[10:]], atol=1e-4)


def test_a_checkpoint_holds_sparse_rows_and_replays_them(tmp_path):
    path, problem = tmp_path / "run.hcg", oscillator(200)
    whole = minimize_local(**problem, rng=0, record=True)
    minimize_local(**problem, rng=0, max_evals=9, checkpoint=path)
    assert path.stat().st_size < 9 * 600 * 400  # an eighth of the dense rows
    assert len(load(path).evaluations) == 9
    assert fingerprint(minimize_local(**problem, resume=path)) == fingerprint(whole)


def test_an_optimizer_is_told_sparse_rows():
    rings = in_circles(0, 1)
    call = {"bounds": [(-3, 3)] * TARGETS.size, "jac": True, "max_evals": 600, "rng": 0}
    told = NonlinearConstraint(None, 0, 1, jac=True)
    optimizer = Optimizer(constraints=told, concurrency=2, **call)
    while not optimizer.done:
        for trial in optimizer.ask():
            x = trial.x
            optimizer.tell(
                trial, distance(x), constraints=rings.fun(x), constraint_jac=rings.jac(x)
            )
    direct = minimize(distance, constraints=rings, concurrency=2, **call)
    assert optimizer.result.fun == direct.fun == pytest.approx(np.sum((LENGTHS - 1).clip(0) ** 2))


def by_sparsity(steps):
    problem = oscillator(steps)
    given = problem["constraints"]
    pattern = given.jac(np.random.default_rng(0).random(3 * steps))
    problem["constraints"] = NonlinearConstraint(given.fun, 0, 0, finite_diff_jac_sparsity=pattern)
    return problem


@pytest.mark.parametrize("steps", [12, 400])
def test_a_sparsity_stands_in_for_the_jacobian_at_a_cost_that_does_not_grow(steps):
    result, exact = (minimize_local(**make(steps)) for make in (by_sparsity, oscillator))
    assert result.success
    assert result.fun == pytest.approx(exact.fun, rel=1e-8)
    assert result.multipliers == pytest.approx(exact.multipliers, abs=1e-3)
    assert result.nfev < 600


def test_a_sparsity_beside_a_jacobian_with_a_fixed_variable_and_workers():
    results = []
    for make, more in [(oscillator, {}), (by_sparsity, {}), (by_sparsity, {"workers": map})]:
        problem = make(60)
        problem["bounds"][130] = (0, 0)
        effort = NonlinearConstraint(lambda z: z @ z, 0, 1e3, jac=lambda z: 2 * z)
        problem["constraints"] = [effort, problem["constraints"]]
        results.append(minimize_local(**problem, **more, max_evals=2000))
    assert all(each.success for each in results)
    assert results[1].fun == pytest.approx(results[0].fun, rel=1e-8)
    assert (results[1].fun, results[1].nfev) == (results[2].fun, results[2].nfev)
    assert results[1].nfev < 600


@pytest.mark.parametrize(
    ("steps", "places", "start"),
    [
        (60, [0], 0),
        (60, [0], 1e-5),
        (60, [0, 1], 1e-9),
        (60, [125, 126], 1e-12),
        (10, [25, 26], 1e-9),
    ],
)
def test_entries_of_the_start_that_are_all_but_zero_are_no_units(steps, places, start):
    problem = oscillator(steps)
    effort = NonlinearConstraint(lambda z: z @ z, 0, 1e3, jac=lambda z: 2 * z)
    right = minimize_local(**problem).fun
    problem["constraints"], problem["x0"][places] = [effort, problem["constraints"]], start
    result = minimize_local(**problem, max_evals=200)
    assert result.success
    assert result.fun == pytest.approx(right, rel=1e-8)


def test_a_wild_trial_of_the_checks_does_not_lead_the_run_astray():
    """Far from the constraints the chain's augmented Lagrangian falls without limit."""
    program = chain(1000)
    x, success = ours(program, 20.0)
    assert (success, program.value(x)) == (True, pytest.approx(5.0687874546))


def test_a_sparsity_of_the_wrong_height_is_refused():
    rule = NonlinearConstraint(np.sin, 0, 1, finite_diff_jac_sparsity=np.eye(2, 3))
    with pytest.raises(ValueError, match="sparsity of constraint 0 has 2 rows, but its function"):
        minimize_local(np.sum, np.ones(3), constraints=rule)


def stop_in_least_time(steps, guess, has_derivatives):
    """From the place 1 and the speed 2, by a force of at most 1. It must end on a bound."""
    change = sparse.diags([-1.0, 1], [0, 1], (steps, steps + 1))
    mean, ends = abs(change) / (2 * steps), sparse.eye(steps + 1).tocsr()[[0, steps]]

    def defects(z):
        (q, v, u), time = z[1:].reshape(3, -1), z[0]
        motion = change @ q - time * (mean @ v), change @ v - time * (mean @ u)
        return np.concatenate([ends @ q - [1, 0], ends @ v - [2, 0], *motion])

    start = np.r_[guess, np.linspace([1, 2, 0], 0, steps + 1).T.ravel()]
    pattern = sparse.bmat(
        [
            [None, ends, None, None],
            [None, None, ends, None],
            [np.ones((steps, 1)), change, mean, None],
            [np.ones((steps, 1)), None, change, mean],
        ]
    )
    return minimize_local(
        lambda z: z[0],
        start,
        jac=(lambda z: np.eye(1, len(z))[0]) if has_derivatives else None,
        bounds=[(0, np.inf), *np.repeat([(0, 5), (-2, 3), (-1, 1)], steps + 1, axis=0)],
        constraints=NonlinearConstraint(defects, 0, 0, finite_diff_jac_sparsity=pattern),
    )


@pytest.mark.parametrize("guess", [10, 20, 50])
@pytest.mark.parametrize(("steps", "has_derivatives"), [(12, False), (12, True), (100, True)])
def test_a_descent_that_gives_up_feasibility_for_time_starts_again(steps, has_derivatives, guess):
    result = stop_in_least_time(steps, guess, has_derivatives)
    assert result.status == Status.CONVERGED
    assert 0 < result.fun - (2 + 2 * 3**0.5) < 10 / steps**2  # the error of the trapezoid rule


def solve_dense_problem(n, condition, seed):
    rng = np.random.default_rng(seed)
    hessian, rows = positive_definite(rng, n, condition), rng.normal(size=(3, n))
    result = minimize_local(
        lambda x: (x @ hessian @ x, 2 * hessian @ x), np.ones(n), jac=True,
        constraints=LinearConstraint(rows, 1, 1),
    )  # fmt: skip
    least = np.linalg.inv(rows @ np.linalg.solve(hessian, rows.T)).sum()
    assert (result.success, result.fun) == (True, pytest.approx(least, rel=1e-8))
    return result.nfev


@pytest.mark.parametrize("n", [140, 160, 301])
def test_a_dense_ill_conditioned_problem_costs_a_few_steps_for_each_variable(n):
    """Whichever model begins. Six secants alone would take ten times as many."""
    assert solve_dense_problem(n, 1e5, n) < 5 * n


def test_the_rounding_of_terms_that_cancel_does_not_pass_for_a_kink():
    """Checking a kink would take ten times as many."""
    assert np.median([solve_dense_problem(60, 1e7, seed) for seed in range(5)]) < 8 * 60


@pytest.mark.parametrize("n", [1000, 3000])
def test_the_slow_end_of_a_portfolio_is_followed_to_its_minimum(n):
    program = portfolio(n)
    x, success = ours(program, 600)
    variance, slopes = program.cost(x)
    budget, returns = program.entries(x).reshape(2, n)
    corner = optimize.linprog(slopes / variance, [-returns], [-0.08], [budget], [1], (0, 10 / n))
    # It is convex, so no portfolio gains more than the best one does on the tangent plane.
    assert success
    assert slopes @ x / variance - corner.fun == pytest.approx(0, abs=1e-4)


def count_calls(program):
    calls = []
    counted = replace(program, cost=lambda x: calls.append(None) or program.cost(x))
    return *ours(counted, 60), len(calls)


def test_the_checks_take_no_lower_merit_off_the_constraints_for_a_way_down():
    _, success, calls = count_calls(chain(700))
    assert (success, calls < 250) == (True, True)


@pytest.mark.parametrize("size", [1e-3, 1e-5])
@pytest.mark.parametrize("points", [250, 700])
def test_a_state_that_starts_small_is_not_held_to_that_size(points, size):
    gain = size * np.sin(np.linspace(0, 20, points))
    reactor = collocation(
        lambda y: [-(y[2] + y[2] ** 2 / 2) * y[0], y[2] * y[0]],
        np.array([np.ones(points), gain, np.ones(points)]),
        np.array([(-np.inf, np.inf), (-np.inf, np.inf), (0, 5)]),
        {(0, 0): 1, (1, 0): 0},
        1,
        linear({2 * points - 1: -1}),
    )
    x, success, calls = count_calls(reactor)
    assert (success, reactor.value(x)) == (True, pytest.approx(-0.573545, abs=3e-6))
    assert calls < 200


def test_the_checks_walk_along_no_control_that_only_has_little_slope():
    points = 4000
    singular_arc = collocation(
        lambda y: [y[1], y[3], y[0] ** 2 + y[1] ** 2],
        np.outer([0, 1.0, 0, 0], np.ones(points)),
        np.array([(-np.inf, np.inf)] * 3 + [(-1, 1)]),
        {(0, 0): 0, (1, 0): 1, (2, 0): 0},
        5,
        linear({3 * points - 1: 1}),
    )
    x, success, calls = count_calls(singular_arc)
    assert (success, singular_arc.value(x)) == (True, pytest.approx(0.753984, abs=1e-6))
    assert calls < 150
