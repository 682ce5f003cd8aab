"""The same problem, put another way, has the same answer at a like cost."""

from statistics import geometric_mean

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import hybridcg
from bench.verdicts.forms import FORMS
from bench.verdicts.judge import judge
from hybridcg import Status, minimize, minimize_local

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

IDLE = {"type": "ineq", "fun": lambda x: 1e6 - x @ x}


CASES = {"plain": 400, "optimizer": 12, "boxed": 10, "kinked": 12}  # the last three are dear


@pytest.mark.parametrize("form", FORMS)
def test_generated_cases_end_at_a_minimum_and_say_so(form):
    judgements = [judge(seed, form, 4) for seed in range(CASES.get(form, 40))]
    assert [each for each in judgements if not (each.claims_success and each.is_at_minimum)] == []


@pytest.mark.parametrize(
    ("form", "seed"),
    [
        pytest.param("residuals", 114235, id="differences over far too long a step"),
        pytest.param("residuals", 122943, id="an inflated Jacobian explains any residual"),
        pytest.param("residuals", 3023879, id="rows that single precision has erased"),
        pytest.param("units", 3021990, id="units so small that all of f passes for noise"),
        pytest.param("plain", 3020854, id="noise that was measured far above"),
        pytest.param("plain", 141660, id="the checks themselves meet lower ground"),
        pytest.param("origin", 107045, id="a saddle too flat for the pushes"),
        pytest.param("degenerate", 106266, id="a saddle on a constraint"),
        pytest.param("dependent", 193, id="checks that allow for too much of the fall"),
        pytest.param("repeated", 3139851, id="lower ground far beyond the scales"),
        pytest.param("dependent", 3138960, id="slopes that cancel in single precision"),
        pytest.param("kinked", 3156644, id="a sampler that never gets back to the end"),
        pytest.param("kinked", 3152893, id="the same between two wells"),
        pytest.param("boxed", 233, id="the interior point among the last digits of x"),
        pytest.param("boxed", 156, id="the interior point from a far start"),
    ],
)
def test_rare_cases_end_at_a_minimum_and_say_so(form, seed):
    judgement = judge(seed, form, 8)
    assert (judgement.claims_success, judgement.is_at_minimum) == (True, True)


@pytest.mark.parametrize("form", ["idle", "fixed", "permuted", "units", "origin", "workers"])
def test_a_restated_case_costs_about_as_much(form):
    ratios = [
        judge(seed, form, 8).evaluations / judge(seed, "plain", 8).evaluations for seed in range(40)
    ]
    assert geometric_mean(ratios) < 1.5


def search_ridges(n, **options):
    """Slanted ridges in single precision, on which a descent jams. The least value is 0."""
    weights, centre = np.geomspace(1, 300, n), np.linspace(-3000, 4000, n)
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    return minimize(
        lambda x: np.float32(weights @ abs(rotation @ (x - centre))), centre + 1, **options
    )


@pytest.mark.parametrize(("concurrency", "seed"), [(1, 0), (1, 3), (1, 24), (8, 0)])
def test_a_search_does_not_end_where_its_descent_jammed(concurrency, seed):
    assert search_ridges(13, rng=seed, concurrency=concurrency).fun < 1e-6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n", "concurrency"), [(6, 1), (4, 4), (2, 8)])
def test_a_verdict_that_the_budget_has_room_for_confirms_the_minimum(n, concurrency, seed):
    result = search_ridges(n, rng=seed, concurrency=concurrency)
    assert result.status == Status.NO_IMPROVEMENT
    assert result.minima[0].converged
    assert result.fun < 1e-6


@pytest.mark.parametrize("seed", [3132761, 3136870, 3138291])
def test_a_search_does_not_end_at_a_start_that_only_looks_flat(seed):
    """Flat saddles far from the origin, and a slope that single precision hides."""
    judgement = judge(seed, "optimizer", 8)
    assert (judgement.claims_success, judgement.is_at_minimum) == (True, True)


@pytest.mark.parametrize("seed", range(4))
def test_a_search_that_is_stopped_in_a_jam_claims_no_minimum(seed):
    result = search_ridges(13, rng=seed, max_iter=400)
    assert result.fun > 1e-3
    assert not result.minima[0].converged


@pytest.mark.parametrize("seed", range(3))
def test_neither_a_search_nor_a_descent_finds_a_minimum_of_noise_alone(seed):
    rng = np.random.default_rng(seed)

    def noise(x):
        return 1 + 1e-3 * rng.normal()

    assert minimize_local(noise, [1, 2]).status == Status.STUCK
    assert not minimize(noise, [1, 2], rng=seed).minima[0].converged


@pytest.mark.parametrize("seed", range(8))
def test_the_last_digits_of_a_verdict_do_not_prolong_a_search(seed):
    result = minimize(lambda x: abs(x - 0.3).sum(), [2, -1, 4, 0], rng=seed)
    assert result.status == Status.NO_IMPROVEMENT


@pytest.mark.parametrize(
    ("fun", "start", "given"),
    [
        (  # at a vertex
            lambda x: x @ [1, 2, 3],
            [1, 1, 1],
            {"bounds": (0, 5), "constraints": LinearConstraint([1, 1, 1], 1, np.inf)},
        ),
        (  # with no multiplier
            lambda x: (x[0] + x[1]) ** 2 + (x[1] + x[2]) ** 2,
            [-4, 1, 1],
            {"constraints": LinearConstraint([1, 2, 3], 1, 1)},
        ),
        (  # and with a value of exactly zero
            lambda x: (1 - x[0]) ** 2,
            [-1.2, 1],
            {"constraints": {"type": "eq", "fun": lambda x: 10 * (x[1] - x[0] ** 2)}},
        ),
        (  # beyond a saddle; Hock and Schittkowski's problem 33
            lambda x: (x[0] - 1) * (x[0] - 2) * (x[0] - 3) + x[2],
            [0, 0, 3],
            {
                "bounds": [(0, None), (0, None), (0, 5)],
                "constraints": {"type": "ineq", "fun": lambda x: [x**2 @ [-1, -1, 1], x @ x - 4]},
            },
        ),
    ],
)
def test_a_smooth_constrained_minimum_needs_no_sampler(fun, start, given):
    result = minimize_local(fun, start, **given)
    assert result.success
    assert result.nfev < 400


def test_a_value_that_vanishes_on_a_constraint_is_not_taken_for_noise():
    curve = {"type": "eq", "fun": lambda x: 10 * (x[1] - x[0] ** 2)}
    for start in np.random.default_rng(0).normal([-1.2, 1], 0.1, (20, 2)):
        result = minimize_local(lambda x: (1 - x[0]) ** 2, start, constraints=curve)
        assert result.success
        assert result.nfev < 400


@pytest.mark.parametrize("beside", [0, 1e-12, 1e-8])
@pytest.mark.parametrize("seed", range(4))
def test_a_saddle_on_a_bound(beside, seed):
    result = minimize_local(
        lambda x: x[1],
        [beside, 3],
        bounds=[(0, 1), (0, 5)],
        constraints={"type": "ineq", "fun": lambda x: x @ x - 4},
        rng=seed,
    )
    assert result.success
    np.testing.assert_allclose(result.x, [1, np.sqrt(3)], rtol=1e-7)


def test_a_pole_under_an_idle_constraint():
    result = minimize_local(
        lambda x: -1 / np.hypot(x[0] - 0.3, x[1] - 0.2), [1, 1], constraints=IDLE
    )
    assert (result.status, result.success) == (Status.UNBOUNDED, False)


def test_a_plateau_under_an_idle_constraint():
    result = minimize_local(lambda x: -np.exp(-np.sum((x - 30) ** 2)), [0, 0], constraints=IDLE)
    assert result.success
    assert result.fun == pytest.approx(-1)


def test_an_idle_constraint_changes_no_step_of_a_badly_scaled_fit():
    t = np.linspace(0, 5e-9, 40)

    def misfit(p):
        return np.sum((p[0] * np.exp(-t / p[1]) - 30 * np.exp(-t / 1.2e-9)) ** 2)

    plain, idle = (minimize_local(misfit, [10, 3e-9], constraints=each) for each in ((), IDLE))
    assert idle.success
    assert idle.nfev == plain.nfev
    np.testing.assert_array_equal(idle.x, plain.x)


@pytest.mark.parametrize("origin", [0, 1e5, 1.7e9])
@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("exact", [False, True])
def test_a_curved_constraint_far_from_the_origin(origin, kind, exact):
    disc = {"type": kind, "fun": lambda x: 2 - (x - origin) @ (x - origin)}
    result = minimize_local(
        lambda x: (x - origin).sum(),
        origin + np.array([0.5, -0.2]),
        jac=np.ones_like if exact else None,
        constraints=disc | ({"jac": lambda x: -2 * (x - origin)} if exact else {}),
    )
    assert result.success
    assert result.fun == pytest.approx(-2, abs=1e-9 + 50 * np.spacing(origin))


def solve_on_paraboloid(units, start, kind, exact, seed, **options):
    """The result of a bowl on a curved constraint, and its error in the units."""
    rng = np.random.default_rng(seed)
    centre, tilt = rng.normal(size=len(units)), rng.normal(size=len(units) - 1) / 2

    def margin(x):
        z = x / units - centre
        return z[-1] - z[:-1] @ (tilt + 0.05 * z[:-1])

    def normal(x):
        return np.append(-tilt - 0.1 * (x / units - centre)[:-1], 1) / units

    def height(x):
        return 0.3 + np.sum((x / units - centre)[:-1] ** 2) + margin(x)

    def slopes(x):
        return np.append(2 * (x / units - centre)[:-1], 0) / units + normal(x)

    result = minimize_local(
        height,
        start * units,
        jac=slopes if exact else None,
        constraints={"type": kind, "fun": margin} | ({"jac": normal} if exact else {}),
        rng=seed,
        **options,
    )
    return result, np.abs(result.x / units - centre).max()


@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("units", "start"),
    [
        ([1e12, 1e12, 1e12], [0, 0, 0]),
        ([1e13, 1e13, 1e13], [0, 0, 1]),
        ([1e13, 1e13, 1e13], [1, 0, 0]),
        ([1e2, 1e11, 1e4], [1, 0, 1]),
    ],
)
def test_vast_units_that_a_start_at_zero_does_not_show(units, start, exact, kind):
    for seed in range(5):
        result, error = solve_on_paraboloid(np.array(units), np.array(start), kind, exact, seed)
        assert result.success
        assert error < 1e-4


def draw_hidden_units(n, seed):
    """Units from 1 to 1e12, and a start that is 0 in two thirds of the variables."""
    rng = np.random.default_rng([seed, n])
    return 10 ** rng.uniform(0, 12, n), rng.normal(size=n) * (rng.random(n) < 1 / 3)


@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("has_bounds", [False, True])
def test_mixed_units_that_the_start_does_not_show(has_bounds, exact, kind):
    for seed in range(60):
        units, start = draw_hidden_units(3 + seed % 5, seed)
        bounds = [(-20 * unit, None) for unit in units] if has_bounds else None
        result, error = solve_on_paraboloid(units, start, kind, exact, seed, bounds=bounds)
        assert result.success, seed
        assert error < 1e-3, seed


@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_a_hundred_mixed_units_cost_a_few_values_each(kind):
    for seed in range(3):
        units, start = draw_hidden_units(100, seed)
        result, error = solve_on_paraboloid(units, start, kind, True, seed, max_evals=1600)
        assert result.success
        assert error < 1e-3


@pytest.mark.parametrize(
    "violation",
    [lambda x: 1.0, lambda x: 1 + x @ x, lambda x: 2 + np.tanh(1e-9 * x[0]), lambda x: 1e9 + x @ x],
)
def test_a_faint_slope_of_the_violation_may_lead_nowhere(violation):
    never = {"type": "ineq", "fun": lambda x: -violation(x)}
    result = minimize_local(lambda x: np.sin(x[1]), [0.0, 0.0], constraints=never, rng=0)
    assert result.status == Status.INFEASIBLE


@pytest.mark.parametrize("seed", range(6))
def test_a_feasible_point_that_the_last_look_finds_is_taken_up(seed):
    slit = {"type": "ineq", "fun": lambda x: 1.0 if abs(x[0] - 1) < 1e-3 else -1.0}
    result = minimize_local(lambda x: x @ x, [0.0, 0.0], constraints=slit, rng=seed)
    assert result.success
    assert result.x == pytest.approx([0.999, 0], abs=1e-5)


def test_the_result_does_not_use_up_the_tolerances_that_a_far_start_gave():
    result = minimize_local(
        lambda x: (x - 1e6).sum(),
        1e6 + np.array([900, -700]),
        constraints={"type": "eq", "fun": lambda x: 2 - (x - 1e6) @ (x - 1e6)},
    )
    assert result.success
    assert result.maxcv < 1e-8


@pytest.mark.parametrize(("step", "limit", "most"), [(0.1, 0.3, 3), (0.1, 0.7, 7), (1.1, 3.3, 3)])
def test_whole_numbers_meet_a_limit_to_within_rounding(step, limit, most):
    assert step * most > limit
    result = minimize(
        lambda x: -x[0],
        bounds=[(0, 9)],
        integrality=[True],
        constraints=LinearConstraint([step], 0, limit),
        rng=0,
    )
    assert result.success
    assert result.x[0] == most


@pytest.mark.parametrize(("last", "status"), [(0.1, Status.CONVERGED), (0.101, Status.INFEASIBLE)])
def test_fixed_weights_that_must_sum_to_one(last, status):
    weights = [0.7, 0.2, last]
    result = minimize_local(
        lambda x: x @ x,
        weights,
        bounds=[(weight, weight) for weight in weights],
        constraints={"type": "eq", "fun": lambda x: sum(x) - 1},
    )
    assert result.status == status


@pytest.mark.parametrize("copies", [1, 2, 3])
def test_a_fit_with_its_constraints_repeated(copies):
    x = np.linspace(0, 1, 40)
    y = np.sin(np.pi * x / 2) + np.random.default_rng(0).normal(0, 0.02, 40)
    ends = [
        {"type": "eq", "fun": lambda p: p[0]},
        {"type": "eq", "fun": lambda p: p[1] + 2 * p[2] + 3 * p[3]},
    ]
    fitted, _ = hybridcg.curve_fit(
        lambda x, a, b, c, d: a + b * x + c * x**2 + d * x**3,
        x,
        y,
        p0=np.zeros(4),
        constraints=ends * copies,
    )
    c, d = np.linalg.lstsq(np.column_stack([x**2 - 2 * x, x**3 - 3 * x]), y, rcond=None)[0]
    np.testing.assert_allclose(fitted, [0, -2 * c - 3 * d, c, d], atol=1e-6)


@pytest.mark.parametrize("sources", [3, 5])
@pytest.mark.parametrize("seed", range(5))
def test_transport_with_its_dependent_row(sources, seed):
    rng = np.random.default_rng(seed)
    each, ones = np.eye(sources), np.ones(sources)
    sums = np.vstack([np.kron(each, ones), np.kron(ones, each)])
    costs, totals = rng.integers(10, 21, sources**2), sums @ rng.integers(10, 50, sources**2) * 100
    result = minimize_local(
        lambda x: costs @ x,
        np.ones(sources**2),
        bounds=(0, None),
        constraints=LinearConstraint(sums, totals, totals),
    )
    assert result.success
    assert result.fun == pytest.approx(optimize.linprog(costs, A_eq=sums, b_eq=totals).fun)


@pytest.mark.parametrize("n", [6, 10])
@pytest.mark.parametrize("seed", range(3))
def test_a_turnover_limit_agrees_with_its_smooth_form(n, seed):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0.5, 0.5, (n, 3))
    covariance = 0.025 * (0.5 * loadings @ loadings.T + np.diag(rng.uniform(0.5, 4, n)))
    held = rng.dirichlet(np.full(n, 3))

    def risk(weights):
        return weights @ covariance @ weights

    smooth = optimize.minimize(  # in purchases and sales
        lambda trades: risk(held + trades[:n] - trades[n:]),
        np.zeros(2 * n),
        bounds=[(0, 1)] * n + [(0, each) for each in held],
        constraints=[
            {"type": "eq", "fun": lambda trades: trades[:n].sum() - trades[n:].sum()},
            {"type": "ineq", "fun": lambda trades: 0.3 - trades.sum()},
        ],
        tol=1e-14,
    )
    result = minimize_local(
        risk,
        held,
        bounds=(0, 1),
        constraints=[
            {"type": "eq", "fun": lambda weights: weights.sum() - 1},
            {"type": "ineq", "fun": lambda weights: 0.3 - abs(weights - held).sum()},
        ],
    )
    assert result.success
    assert result.fun == pytest.approx(smooth.fun, rel=1e-6)


@pytest.mark.parametrize(
    ("given", "minimum"),
    [
        ({"constraints": {"type": "ineq", "fun": lambda x: 1 - x.sum(), "name": "sum"}}, 0.5),
        (
            {
                "constraints": {
                    "type": "ineq",
                    "fun": lambda x, a, b: a - b * x.sum(),
                    "args": np.ones(2),
                }
            },
            0.5,
        ),
        ({"constraints": {"type": "ineq", "fun": lambda x, a: a - x, "args": np.ones(2)}}, 1),
        ({"constraints": {"type": "ineq", "fun": lambda x: (1 - x).astype(object)}}, 1),
        ({"constraints": NonlinearConstraint(np.sum, 0, 0, keep_feasible=True)}, 0),
        ({"bounds": [(np.zeros(1), np.ones(1))] * 2}, 1),
    ],
)
def test_forms_that_scipy_takes(given, minimum):
    result = optimize.minimize(
        lambda x: (x - 2) @ (x - 2), np.zeros(2), method=hybridcg.scipy_local_method, **given
    )
    assert result.success
    np.testing.assert_allclose(result.x, minimum, atol=1e-6)


@pytest.mark.parametrize("method", [hybridcg.scipy_method, hybridcg.scipy_local_method])
@pytest.mark.parametrize("limit", ["maxfev", "maxfun", "maxiter"])
def test_an_infinite_limit_of_scipys_is_no_limit(method, limit):
    result = optimize.minimize(lambda x: x @ x, [1, 1], method=method, options={limit: np.inf})
    assert result.success
    assert result.fun < 1e-12
