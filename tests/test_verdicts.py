"""No success away from a minimum, and no failure at one, in any units and precision."""

import numpy as np
import pytest
from support import rosenbrock, rosenbrock_gradient

import hybridcg
from bench.runner import run_task
from bench.sets import kinks
from bench.verdicts.judge import judge
from hybridcg import Status, minimize, minimize_local

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("name", kinks.MAKERS)
@pytest.mark.parametrize("n", [12, 40])
def test_kinks_cost_at_most_twice_the_textbook_method(name, n):
    task = kinks._task(name, n, 300 * n, seed=1)
    result = minimize_local(task.objective, np.zeros(n), jac=True)
    assert result.status == Status.CONVERGED
    calls = result.history["nfev"][result.history["fun"] <= task.targets[-1]][0]
    assert calls <= 2 * run_task(task, "textbook-BFGS", 0).evaluations


@pytest.mark.parametrize(("n", "x_unit", "f_unit"), [(33, 1, 1), (70, 1e-6, 1e9), (1200, 50, 1e-9)])
def test_kinks_on_the_axes_at_any_size(n, x_unit, f_unit):
    weights = f_unit * np.arange(1, n + 1)
    result = minimize_local(
        lambda x: weights @ np.abs(x / x_unit - 1),
        np.zeros(n),
        jac=lambda x: weights * np.sign(x / x_unit - 1) / x_unit,
    )
    assert result.success
    assert result.fun < 1e-5 * f_unit
    assert result.nfev < 10_000


@pytest.mark.parametrize("seed", range(20))
def test_opposite_gradients_prove_a_minimum_on_many_kinks(seed):
    weights = 1e9 * np.arange(1, 71) * np.random.default_rng(seed).normal(1, 1e-9, 70)
    result = minimize_local(
        lambda x: (weights @ np.abs(x / 1e-6 - 1), weights * np.sign(x / 1e-6 - 1) / 1e-6),
        np.zeros(70),
        jac=True,
        max_evals=10_000,
    )
    assert result.success


@pytest.mark.parametrize("n", [5, 20, 60])
@pytest.mark.parametrize("floor", [0, 100])
def test_a_start_on_kinks_in_single_precision_is_left(n, floor):
    def height_reached(seed):
        rng = np.random.default_rng(seed)
        turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
        slopes, least = 10 ** rng.uniform(0, 1, n), rng.normal(size=n)

        def kinks(x):
            z = turn @ (x - least)
            return np.float32(floor + slopes @ abs(z)), np.float32(slopes * np.sign(z) @ turn)

        result = minimize_local(kinks, least + turn[0], jac=True, rng=seed)
        assert result.success
        return result.fun - floor

    assert max(map(height_reached, range(20))) < 1e-3


def test_kinks_against_bounds():
    result = minimize_local(
        lambda x: (np.abs(x - np.arange(40)).sum(), np.sign(x - np.arange(40))),
        np.full(40, 10.5),
        jac=True,
        bounds=(5, 30),
    )
    assert result.success
    np.testing.assert_allclose(result.x, np.clip(np.arange(40), 5, 30), atol=1e-7)


@pytest.mark.parametrize(("n", "floor"), [(10, 1e3), (100, 100), (250, 100), (1100, -7)])
def test_single_precision_with_a_right_gradient(n, floor):
    result = minimize_local(
        lambda x: np.float32(floor + rosenbrock(x)),
        np.zeros(n),
        jac=lambda x: rosenbrock_gradient(x).astype(np.float32),
    )
    assert result.success
    assert result.fun < floor + 0.001
    assert result.nfev < 30 * n


@pytest.mark.parametrize("width", [1e-4, 1e-10, 1e-25])
@pytest.mark.parametrize("exact", [False, True])
def test_a_narrow_well_is_no_pole(width, exact):
    jac = (lambda v: 1 / v - width / v**2) if exact else None
    result = minimize_local(lambda v: np.log(v[0]) + width / v[0], [1], jac=jac)
    assert result.success
    assert result.x[0] == pytest.approx(width, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("centre", "width", "distance"),
    [(0, 1, 1e9), (0, 1e-3, -1e12), (1.7e9, 0.1, 1000), (-4e6, 1e-4, 3), (3e-3, 1e-12, 1e-8)],
)
def test_a_well_far_from_the_start_or_the_origin(centre, width, distance):
    result = minimize_local(lambda x: np.log1p(((x[0] - centre) / width) ** 2), [centre + distance])
    assert result.success
    assert result.fun < 1e-6


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("noise", [0, 1e-7])
def test_a_search_from_the_bottom_of_a_far_well_sees_no_pole(noise, seed):
    rng = np.random.default_rng(seed)
    centre = 1e9 * rng.normal(size=3)

    def well(x):
        return 100 + np.log1p([1, 30, 1e3] @ (x - centre) ** 2) + noise * rng.normal()

    assert minimize(well, centre, rng=seed).status == Status.NO_IMPROVEMENT


@pytest.mark.parametrize("seed", range(3))
def test_the_differences_that_replace_an_infinite_slope_do_not_refute_the_gradient(seed):
    def bowl(x):
        return np.float32(x @ x), np.append(np.inf, 2 * x[1:])

    result = minimize_local(bowl, np.random.default_rng(seed).normal(size=3), jac=True)
    assert result.status == Status.CONVERGED
    assert result.fun < 1e-10


@pytest.mark.parametrize("unit", [1, 1e-7, 1e5])
@pytest.mark.parametrize("seed", range(10))
def test_noise_at_a_start_near_zero(unit, seed):
    def truth(x):
        return np.sin(x[0] / unit) * np.cos(x[1] / unit - 1)

    rng = np.random.default_rng(seed)
    result = minimize_local(lambda x: truth(x) + 0.02 * rng.normal(), [0.001 * unit] * 2)
    assert truth(result.x) < -0.9


@pytest.mark.parametrize(("unit", "centre"), [(1, 0), (1e-4, 0), (30, 1000)])
def test_a_mixture_leaves_its_symmetric_saddle(unit, centre):
    data = centre + unit * np.append(np.linspace(-3, -1, 60), np.linspace(1, 3, 60))

    def misfit(p):
        bells = np.exp(-0.5 * ((data[:, None] - p[:2]) / p[2]) ** 2) / abs(p[2])
        return -np.log(bells.mean(axis=1)).sum()

    result = minimize_local(misfit, [centre, centre, unit])
    assert result.success
    np.testing.assert_allclose((np.sort(result.x[:2]) - centre) / unit, [-2, 2], atol=0.01)


@pytest.mark.parametrize("centre", [(0.3, 0.2), (0, 0), (-0.7, 0.1, 0.4)])
@pytest.mark.parametrize("pole", [lambda r: -1 / r, np.log, lambda r: 5 - 1e-6 / r**2])
def test_a_pole_in_a_global_run(centre, pole):
    result = minimize(
        lambda x: pole(np.linalg.norm(x - centre)), bounds=[(-1, 1)] * len(centre), rng=0
    )
    assert (result.status, result.success) == (Status.UNBOUNDED, False)


@pytest.mark.parametrize("seed", range(3))
def test_each_minimum_is_listed_once_at_every_budget(seed):
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 + (x[1] ** 2 - 1) ** 2 + 0.1 * x[0] + 0.2 * x[1]

    for budget in range(1, 500):
        result = hybridcg.minimize(wells, bounds=[(-2, 2)] * 2, rng=seed, max_evals=budget)
        quadrants = [tuple(np.sign(minimum.x)) for minimum in result.minima]
        assert len(set(quadrants)) == len(quadrants), budget


@pytest.mark.parametrize("unit", [1e7, 1e10])
def test_single_precision_from_the_origin_in_great_units(unit):
    centre = np.array([0.6, -1.4, 0.9])
    result = minimize_local(lambda x: np.float32(3 + np.sum((x / unit - centre) ** 2)), np.zeros(3))
    assert result.success
    np.testing.assert_allclose(result.x / unit, centre, atol=2e-3)


@pytest.mark.parametrize("start", [1e-6, 1e-5, 1e-4])
def test_a_first_step_that_single_precision_hides(start):
    result = minimize_local(
        lambda x: (np.float32(30 + abs(x[0] + 0.35)), np.sign(x + 0.35)), [start], jac=True
    )
    assert result.success
    assert result.x[0] == pytest.approx(-0.35, abs=1e-4)


@pytest.mark.parametrize("seed", [104359, 106542])
def test_an_oblique_kink_does_not_pass_for_a_bowl(seed):
    judgement = judge(seed)
    assert judgement.claims_success
    assert judgement.is_at_minimum


@pytest.mark.parametrize(
    ("seed", "form"), [(150652, "plain"), (5001600, "units"), (108101, "one-more")]
)
def test_a_sampler_that_started_far_too_wide_vouches_for_nothing(seed, form):
    judgement = judge(seed, form)
    assert judgement.claims_success
    assert judgement.is_at_minimum
