"""Algorithms 1 and 2 as a whole."""

import numpy as np
import pytest
from support import HYBRIDS, RULES, Recorder, four_wells

import hybridcg
from hybridcg import Status, problems


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("jac", [None, True])
@pytest.mark.parametrize(("name", "n"), [("booth", 2), ("sum_squares", 10), ("trid", 10)])
def test_every_rule_descends_to_the_minimum(rule, jac, name, n):
    problem = problems.get(name, n)
    result = hybridcg.minimize_local(problem, np.full(n, 2.5), jac=jac, method=rule)
    assert result.success
    assert result.fun == pytest.approx(problem.f_min, abs=1e-6)


@pytest.mark.parametrize("method", HYBRIDS)
@pytest.mark.parametrize("name", ["six_hump_camel", "rastrigin18", "shubert", "levy_montalvo1"])
def test_every_hybrid_escapes_local_minima_without_knowing_the_optimum(method, name):
    problem = problems.get(name)
    values = [
        hybridcg.minimize(problem, method=method, rng=seed, max_evals=10_000 * problem.n).fun
        for seed in range(60)
    ]
    # The lowest rate is 0.62, and a build's rounding decides which seeds those are.
    assert np.mean(np.array(values) < problem.f_min + 1e-6) > 0.45


def test_hstmxhz_solves_most_of_the_papers_instances():
    solved = [
        hybridcg.minimize(
            problem, method="hstmxhz", rng=0, target=problem.f_min + 1e-6, max_evals=1e4 * problem.n
        ).success
        for problem in problems.paper_suite()
    ]
    assert np.mean(solved) >= 0.78


def test_differences_are_forward_with_one_step_for_all_variables():
    recorder = Recorder(four_wells)
    hybridcg.minimize_local(recorder, [3.0, 0.5], method="mxhz", max_evals=3)
    steps = np.array(recorder.points[1:]) - recorder.points[0]
    np.testing.assert_allclose(steps, steps[0, 0] * np.eye(2), rtol=1e-6)
    assert steps[0, 0] > 0


def test_the_first_trial_is_the_papers_model_step():
    recorder = Recorder(lambda x: x @ x + 5)
    hybridcg.minimize_local(recorder, [1.0, 2.0], jac=lambda x: 2 * x, method="fr", max_evals=2)
    np.testing.assert_allclose(recorder.points[1], [1, 2] - 10 / 20 * np.array([2, 4]))


@pytest.mark.parametrize(
    "option",
    [
        {"sufficient_decrease": 0.45, "curvature": 0.5},
        {"curvature": 0.001},
        {"strong_wolfe": "flip"},
        {"inner_iterations": 2},
        {"mix_spread": 5.0},
        {"far_draws": 3},
        {"mhz_damping": 5.0},
    ],
)
def test_every_option_changes_the_run(option):
    def run(options):
        method = "hstmhz" if "mhz_damping" in option else "hstmxhz"
        problem = problems.get("colville" if "curvature" in option else "shekel5")
        result = hybridcg.minimize(problem, method=method, rng=0, max_evals=3000, options=options)
        return result.nit, result.history.tolist()

    if "strong_wolfe" in option:
        assert run({"strong_wolfe": True}) != run({"strong_wolfe": False})
    else:
        assert run(option) != run(None)


@pytest.mark.parametrize("rule", RULES)
def test_a_start_on_a_maximum_is_no_success(rule):
    result = hybridcg.minimize_local(
        four_wells, [0, 0], jac=lambda x: 4 * x**3 - 4 * x, method=rule
    )
    assert result.status == Status.STUCK
    assert not result.success
