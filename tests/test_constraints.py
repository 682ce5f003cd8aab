"""Constraints: the KKT conditions, known minima, and where other solvers fail their users."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import SOLVERS, Recorder, assert_same_run, both_autos, rosenbrock

import hybridcg
from hybridcg import Status, minimize, minimize_local, problems

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def at_least_zero(fun, **more):
    return {"type": "ineq", "fun": fun, **more}


def zero(fun, **more):
    return {"type": "eq", "fun": fun, **more}


def squares(x):
    return np.sum(x**2, axis=0)


DISC = at_least_zero(lambda x: 2 - squares(x))
HS71 = {
    "fun": lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
    "x0": [1, 5, 5, 1],
    "bounds": (1, 5),
    "constraints": [
        at_least_zero(lambda x: np.prod(x, axis=0) - 25),
        zero(lambda x: squares(x) - 40),
    ],
}


@both_autos
def test_a_classic_with_its_multipliers(solve):
    result = solve(**HS71)
    assert result.success
    assert result.fun == pytest.approx(17.0140173, abs=1e-6)
    assert result.maxcv < 1e-6
    np.testing.assert_allclose(result.multipliers, [0.552294, -0.161469], rtol=1e-4)
    assert "(feasible)" in repr(result)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("exact", [False, True])
def test_the_kkt_conditions_hold_on_random_convex_problems(seed, exact):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 12)
    rows, centre, weights = (
        rng.normal(size=(n + 3, n)),
        3 * rng.normal(size=n),
        rng.uniform(1, 9, n),
    )
    lower = np.append(0, -rng.uniform(0.1, 2, n + 2))
    upper = np.append(0, rng.uniform(0.1, 2, n + 2))
    result = minimize_local(
        lambda x: weights @ np.cosh(x - centre),
        3 * rng.normal(size=n),
        jac=(lambda x: weights * np.sinh(x - centre)) if exact else None,
        constraints=[
            LinearConstraint(rows, lower, upper),
            NonlinearConstraint(squares, -np.inf, 3, jac=(lambda x: 2 * x) if exact else "2-point"),
        ],
    )
    x, pulls, gradient = result.x, result.multipliers, weights * np.sinh(result.x - centre)
    assert result.success
    np.testing.assert_allclose(
        pulls @ np.vstack([rows, 2 * x]), gradient, atol=1e-5 * abs(gradient).max()
    )
    values, lower, upper = (
        np.append(rows @ x, x @ x),
        np.append(lower, -np.inf),
        np.append(upper, 3),
    )
    assert (lower - 1e-7 <= values).all()
    assert (values <= upper + 1e-7).all()
    np.testing.assert_allclose(values[pulls > 0], lower[pulls > 0], atol=1e-6)
    np.testing.assert_allclose(values[pulls < 0], upper[pulls < 0], atol=1e-6)


@both_autos
@pytest.mark.parametrize(
    "constraints",
    [
        at_least_zero(lambda x, a: x.sum() - a, args=(2,)),
        at_least_zero(lambda x, a: [x.sum() - a, 9], jac=lambda x, a: [[1, 1], [0, 0]], args=[2]),
        (zero(lambda x: x.sum() - 2),),
        LinearConstraint([1, 1], 2, 5),
        LinearConstraint([1, 1], 2, keep_feasible=True),
        LinearConstraint(scipy.sparse.csr_array([[1, 1], [1, 0]]), [2, -9], np.inf),
        NonlinearConstraint(np.sum, 2, 3, jac=lambda x: scipy.sparse.csr_array([[1, 1]])),
    ],
)
def test_every_form(solve, constraints):
    result = solve(squares, [3, -1], constraints=constraints)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert result.multipliers[0] == pytest.approx(2, rel=1e-5)


@both_autos
def test_each_function_is_called_once_at_each_point(solve):
    objective, constraint = Recorder(np.sum), Recorder(DISC["fun"])
    result = solve(objective, [3, 1], constraints=at_least_zero(constraint), max_evals=200)
    assert result.nfev == objective.calls == constraint.calls
    assert len({point.tobytes() for point in objective.points}) == result.nfev


@both_autos
@pytest.mark.parametrize("budget", range(1, 40, 3))
def test_a_feasible_point_beats_any_other_at_every_budget(solve, budget):
    recorder = Recorder(np.sum)
    result = solve(recorder, [-3, -2], constraints=DISC, ctol=1e-6, max_evals=budget, target=-3)
    feasible = [x.sum() for x in recorder.points if x @ x <= 2 + 1e-6]
    # Only infeasible points reach the target, and no budget here pays for a verdict.
    is_given_up = not feasible and solve is SOLVERS["global-auto"]
    assert result.status == (Status.INFEASIBLE if is_given_up else Status.MAX_EVALS)
    assert ("No feasible point was found" in result.message) == (not feasible)
    assert (result.success, result.feasible) == (False, bool(feasible))
    assert result.history["fun"].tolist() == sorted(set(np.minimum.accumulate(feasible)))[::-1]
    assert result.maxcv == pytest.approx(max(0, result.x @ result.x - 2), abs=1e-12)
    assert result.fun == min(feasible, default=result.x.sum())


def test_an_exception_leaves_the_best_feasible_point():
    def constraint(x):
        return 2 - x @ x if len(recorder.points) < 12 else 1 / 0

    recorder = Recorder(np.sum)
    with pytest.raises(ZeroDivisionError) as caught:
        minimize_local(recorder, [0.5, 0], constraints=at_least_zero(constraint))
    assert caught.value.result.feasible
    assert caught.value.result.nfev == 12
    assert min(recorder.values) <= caught.value.result.fun < 0.5
    with pytest.raises(ZeroDivisionError) as caught:
        minimize_local(np.sum, [0.5, 0], constraints=at_least_zero(constraint))
    assert (caught.value.result.nfev, caught.value.result.feasible) == (1, False)


@both_autos
def test_contradictory_constraints(solve):
    constraints = [
        LinearConstraint([1], -9),
        at_least_zero(lambda x: x - 1),
        at_least_zero(lambda x: -x),
    ]
    result = solve(squares, [3], constraints=constraints)
    assert (result.status, result.success, result.minima) == (Status.INFEASIBLE, False, [])
    assert result.maxcv == pytest.approx(0.5, abs=1e-4)
    assert f"constraint {1 if result.x[0] < 0.5 else 2}" in result.message


@both_autos
@pytest.mark.parametrize(
    "equalities",
    [
        lambda x: [x.sum() - 2, 2 * x.sum() - 4],
        lambda x: [x[0] - 1, x[1] - 1, x.sum() - 2, x[0] * x[1] - 1, x[0] - x[1]],
        lambda x: [x @ x - 2, np.sqrt(x @ x) - np.sqrt(2), np.exp(x @ x - 2) - 1],
    ],
    ids=["twice", "more than variables", "dependent"],
)
def test_redundant_equalities(solve, equalities):
    result = solve(lambda x: squares(x - 3), [0.3, 2], constraints=zero(equalities))
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_errors_of_differences_do_not_make_dependent_equalities_independent():
    circle = zero(lambda x: [x @ x - 2, np.sqrt(x @ x) - np.sqrt(2), np.exp(x @ x - 2) - 1])
    for start in np.random.default_rng(0).normal([0.3, 2], 0.3, (40, 2)):
        result = hybridcg.minimize_local(lambda x: squares(x - 3), start, constraints=circle)
        np.testing.assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize(
    ("f_unit", "c_unit", "x_unit"),
    [(1e-8, 1, 1), (1, 1e10, 1), (1e12, 1e-12, 1), (1, 1, 1e-9), (1, 1, [1e6, 1e-6, 1, 1e3])],
)
def test_units_do_not_matter(f_unit, c_unit, x_unit):
    product, sphere = (each["fun"] for each in HS71["constraints"])
    result = minimize_local(
        lambda x: f_unit * HS71["fun"](x / x_unit),
        np.multiply(HS71["x0"], x_unit),
        bounds=np.outer(np.ones(4) * x_unit, [1, 5]),
        constraints=[
            at_least_zero(lambda x: c_unit * product(x / x_unit)),
            zero(lambda x: sphere(x / x_unit)),
        ],
    )
    assert result.success
    assert result.fun / f_unit == pytest.approx(17.0140173, abs=1e-6)
    # Up to the minimum: the checks after it take a step more or less with the rounding.
    plain = minimize_local(**HS71).history
    arrival = result.history["nfev"][result.history["fun"] / f_unit < 17.01402][0]
    assert arrival < 2 * plain["nfev"][plain["fun"] < 17.01402][0]


@both_autos
@pytest.mark.parametrize("jac", [None, lambda x: 2 * x])
def test_a_constraint_with_no_gradient_at_the_start(solve, jac):
    result = solve(
        lambda x: x @ (x * [1, 2]), [0, 0], constraints=zero(lambda x: x @ x - 1, jac=jac)
    )
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-7)


@both_autos
def test_linearizations_that_contradict_each_other(solve):
    # Wächter and Biegler's example: from here the linearized equalities need negative slacks.
    result = solve(
        lambda x: x[0],
        [0.1, 1, 1],
        bounds=[(None, None), (0, None), (0, None)],
        constraints=[
            zero(lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5]),
            LinearConstraint([1, 0, 0], ub=2),
        ],
    )
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-7)


@both_autos
@pytest.mark.parametrize("start", [[0.1, 0.2], [3, 4]])
def test_an_objective_that_is_undefined_outside(solve, start):
    result = solve(lambda x: x.sum() + np.sqrt(2 - x @ x) ** 3, start, constraints=DISC)
    assert result.success
    assert result.fun == pytest.approx(-2, abs=1e-6)


@both_autos
def test_a_constraint_that_is_undefined_in_places(solve):
    result = solve(np.sum, [9, 5], constraints=at_least_zero(lambda x: np.log(x).sum()))
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)
    never = solve(np.sum, [9, 5], constraints=zero(lambda x: np.nan), max_evals=50)
    assert (never.success, never.feasible) == (False, False)


@pytest.mark.parametrize("seed", range(5))
def test_a_feasible_set_in_pieces(seed):
    islands = at_least_zero(lambda x: np.cos(3 * x[0]) + np.cos(3 * x[1]) - 1.9)
    result = minimize(lambda x: squares(x - 4), bounds=[(-5, 5)] * 2, constraints=islands, rng=seed)
    np.testing.assert_allclose(result.x, (4 * np.pi - np.arccos(0.95)) / 3, atol=1e-5)
    assert len(result.minima) > 3
    assert all(islands["fun"](minimum.x) > -1e-7 for minimum in result.minima)
    assert len({tuple(minimum.x.round(2)) for minimum in result.minima}) == len(result.minima)


def test_a_constraint_whose_length_changes():
    with pytest.raises(ValueError, match=r"constraint 0 returned [01] values, but 2") as caught:
        minimize_local(squares, [3, 3], constraints=at_least_zero(lambda x: x[x >= 3]))
    assert caught.value.result.fun == 18


def test_fifty_points_kept_apart():
    first, second = np.triu_indices(50, 1)

    def gaps(x):
        return squares((x.reshape(50, 2)[first] - x.reshape(50, 2)[second]).T) - 1

    start = np.random.default_rng(0).normal(size=100)
    result = minimize_local(squares, start, constraints=at_least_zero(gaps))
    assert result.success
    assert gaps(result.x).min() > -1e-7
    assert result.fun < 380  # a disc of the densest lattice has about 345


@both_autos
def test_a_symmetric_start_does_not_end_on_a_maximum(solve):
    result = solve(lambda x: x.sum(), [1, 1], constraints=zero(DISC["fun"]))
    np.testing.assert_allclose(result.x, -1, atol=1e-5)


@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("noise", [0, 1e-6])
def test_kinks_and_noise_with_constraints(kind, noise):
    rng = np.random.default_rng(0)
    result = minimize_local(
        lambda x: np.abs(x - [1, 2, 3]) @ [1, 2, 3] + noise * rng.normal(),
        [0.5, 0.1, 0.2],
        constraints={"type": kind, "fun": lambda x: 4 - x.sum()},
    )
    assert (result.status, result.feasible) == (Status.CONVERGED, True)
    assert result.fun == pytest.approx(2, abs=1e-7 + 10 * noise)


def test_an_unbounded_problem_and_a_target():
    assert minimize_local(np.sum, [1, 2], constraints=zero(np.diff)).status == Status.UNBOUNDED
    result = minimize_local(np.sum, [-5, -5], constraints=DISC, target=-1.5)
    assert (result.status, result.feasible) == (Status.TARGET_REACHED, True)


@both_autos
@pytest.mark.parametrize("start", [[0, 0, 0, 0], [3, 1, 2, -1]])
def test_no_evaluation_leaves_kept_constraints(solve, start):
    recorder = Recorder(lambda x: squares(x - [2, 1, 0, 5]))
    rising = LinearConstraint(np.diff(np.eye(4), axis=0), 0, keep_feasible=True)
    result = solve(recorder, start, constraints=rising, max_evals=2000)
    assert np.diff(recorder.points).min() >= 0
    np.testing.assert_allclose(result.x, [1, 1, 1, 5], atol=1e-5)


def test_kept_constraints_that_nothing_meets():
    wall = LinearConstraint([1], 2, keep_feasible=True)
    result = minimize(pytest.fail, bounds=[(0, 1)], constraints=wall)
    assert (result.status, result.nfev, result.feasible) == (Status.INFEASIBLE, 0, False)


@pytest.mark.parametrize("n", [400, 20_000])
def test_many_variables_with_gradients(n):
    centre = np.linspace(1, 3, n)
    result = minimize_local(
        lambda x: (squares(x - centre), 2 * (x - centre)),
        np.ones(n),
        jac=True,
        constraints=[
            NonlinearConstraint(squares, -np.inf, n, jac=lambda x: 2 * x),
            LinearConstraint(scipy.sparse.eye_array(3, n), 0, 0),
        ],
    )
    expected = np.append(np.zeros(3), centre[3:])
    assert result.success
    np.testing.assert_allclose(result.x, expected * np.sqrt(n / squares(expected)), atol=1e-6)
    assert result.multipliers[0] == pytest.approx(1 - np.sqrt(squares(expected) / n), rel=1e-4)
    assert result.nfev < 2000  # a tenth of one gradient by differences, at the larger size


@pytest.mark.parametrize("n", [2000, 60_000])
def test_many_variables_from_far_inside_their_constraints(n):
    centre, weights = np.linspace(1, 3, n), np.random.default_rng(0).uniform(1, 10, n)
    blocks = np.arange(n) % 10 == np.arange(10)[:, None]
    result = minimize_local(
        lambda x: (weights @ (x - centre) ** 2, 2 * weights * (x - centre)),
        np.full(n, 0.5),
        jac=True,
        constraints=NonlinearConstraint(
            lambda x: (x * x).reshape(-1, 10).sum(axis=0), 0, n / 10, jac=lambda x: 2 * x * blocks
        ),
        max_evals=1000,
    )
    assert result.success
    stationary = weights * centre / (weights - result.multipliers @ blocks)
    np.testing.assert_allclose(result.x, stationary, atol=1e-5)
    np.testing.assert_allclose(blocks @ result.x**2, n / 10)


@pytest.mark.parametrize("n", [400, 1000])
def test_as_many_constraints_as_variables(n):
    data = np.linspace(1, 3, n) + np.random.default_rng(0).normal(0, 0.3, n)
    rises = scipy.sparse.eye_array(n - 1, n, k=1) - scipy.sparse.eye_array(n - 1, n)
    result = minimize_local(
        lambda x: (squares(x - data), 2 * (x - data)),
        np.zeros(n),
        jac=True,
        constraints=LinearConstraint(rises, 0, np.inf),
        max_evals=5000,
    )
    assert result.success
    np.testing.assert_allclose(result.x, optimize.isotonic_regression(data).x, atol=1e-5)


@both_autos
@pytest.mark.parametrize("batching", [{"workers": 2}, {"workers": map}, {"vectorized": True}])
def test_batches_give_the_serial_run(solve, batching):
    assert_same_run(solve(**HS71, max_evals=400, **batching), solve(**HS71, max_evals=400))


@pytest.mark.parametrize("method", [hybridcg.scipy_method, hybridcg.scipy_local_method])
def test_through_scipy(method):
    result = optimize.minimize(**{**HS71, "bounds": [(1, 5)] * 4}, method=method)
    assert (result.fun, result.maxcv) == pytest.approx((17.0140173, 0), abs=1e-6)


def test_a_fixed_variable_and_a_built_in():
    result = minimize_local(
        problems.get("sphere", 3),
        [1, 2, 3],
        jac=True,
        bounds=[(-9, 9), (2, 2), (-9, 9)],
        constraints=[
            LinearConstraint([1, 1, 1], 6),
            zero(lambda x: x[0] - 3, jac=lambda x: [1, 0, 0]),
        ],
    )
    np.testing.assert_allclose([*result.x, *result.multipliers], [3, 2, 1, 2, 4], atol=1e-7)


@both_autos
def test_saving_and_resuming(solve, tmp_path):
    path = tmp_path / "run.hcg"
    early = solve(**HS71, max_evals=3, checkpoint=path)
    assert not hybridcg.load(path).feasible
    done = solve(**HS71, max_evals=300, checkpoint=path, resume=path)
    for copy in (hybridcg.load(path), pickle.loads(pickle.dumps(done))):
        assert (copy.feasible, copy.maxcv) == (True, done.maxcv)
        np.testing.assert_array_equal(copy.multipliers, done.multipliers)
    with pytest.raises(FileExistsError):
        solve(**HS71, checkpoint=path, resume=early)
    # Without a record, the first call is spent on the best point again. With one it is new.
    bare = solve(**HS71, max_evals=300)
    for earlier, more in ((done, 0), (bare, 0), (bare, 1)):
        again = solve(**HS71, max_evals=earlier.nfev + more, resume=earlier)
        assert (again.fun, again.feasible, again.nfev) == (earlier.fun, True, earlier.nfev + more)
    again = solve(**HS71, max_evals=done.nfev + 1, resume=done)
    assert (again.fun <= done.fun, again.feasible, again.nfev) == (True, True, done.nfev + 1)
    assert again.evaluations.x[-1].tolist() not in done.evaluations.x.tolist()


@pytest.mark.parametrize("name", problems.design_names())
def test_the_designs(name):
    design = problems.design(name)
    assert design(design.x_min) == pytest.approx(design.f_min, rel=1e-5)
    for seed in range(3):
        result = minimize(design, rng=seed)
        assert result.success
        assert result.fun == pytest.approx(design.f_min, rel=1e-6)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"constraints": np.sum}, "must be a dict"),
        ({"constraints": {"type": "less", "fun": np.sum}}, "'eq' or 'ineq'"),
        ({"constraints": {"type": "eq", "func": np.sum}}, "did you mean 'fun'"),
        ({"constraints": [DISC, LinearConstraint([1, 1, 1], 0)]}, "constraint 1 has 3 columns"),
        ({"constraints": NonlinearConstraint(np.sum, 1, 0)}, "no number meets"),
        ({"constraints": NonlinearConstraint(np.sum, 0, 1, keep_feasible=True)}, "keep_feasible"),
        ({"constraints": DISC, "method": "hsthz"}, "takes no constraints"),
        ({"constraints": DISC, "ctol": -1}, "ctol must be positive"),
        ({"integrality": [1, 0], "method": "hsthz"}, "takes no integrality"),
        ({"integrality": [1, 0, 1]}, "2 variables"),
        ({"integrality": True, "bounds": (0.2, 0.8)}, "hold no whole number"),
    ],
)
def test_mistakes_are_named_before_any_evaluation(mistake, words):
    with pytest.raises((TypeError, ValueError), match=words):
        minimize(pytest.fail, [0.5, 0.5], **mistake)


def test_a_comparison_is_no_constraint():
    with pytest.raises(TypeError, match="not a comparison"):
        minimize_local(rosenbrock, [0, 0], constraints=at_least_zero(lambda x: x[0] > 1))


@pytest.mark.parametrize("seed", [*range(6), 122, 245, 596, 703])
def test_a_tolerance_from_where_a_constraint_is_vast_does_not_hold_at_its_limit(seed):
    """Keane's bump. The product is 1e14 in the middle of the box, and f is lower where it is 0."""
    weights = np.arange(1, 21)

    def bump(x):
        squares = np.cos(x) ** 2
        return -abs(squares @ squares - 2 * squares.prod()) / np.sqrt(1e-300 + weights @ x**2)

    result = hybridcg.minimize(
        bump,
        bounds=[(0, 10)] * 20,
        constraints={"type": "ineq", "fun": lambda x: x.prod() - 0.75},
        target=-0.81,  # below every feasible value
        max_evals=10_000,
        rng=seed,
    )
    assert result.status.name == "MAX_EVALS"
    assert result.x.prod() > 0.75 - 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_a_minimum_of_zero_is_checked_as_cheaply_as_any_other(seed):
    rng = np.random.default_rng(seed)
    matrix, start = rng.normal(size=(4, 4)), rng.normal(size=4)
    least = np.roll(start, 1)

    def calls(floor):
        def bowl(x):
            residuals = matrix @ (x - least)
            return floor + residuals @ residuals, 2 * matrix.T @ residuals

        total = LinearConstraint(np.ones(4), start.sum(), start.sum())
        result = minimize_local(bowl, start, jac=True, constraints=total, rng=seed)
        assert (result.success, result.x) == (True, pytest.approx(least, abs=1e-5))
        return result.nfev

    assert calls(0) < 1.5 * calls(1)
