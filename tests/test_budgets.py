"""What the search does with a small budget, a large one, and many variables."""

import logging

import numpy as np
import pytest
from support import fingerprint, ripples

from hybridcg import Status, minimize, minimize_local


@pytest.mark.parametrize("n", [2, 5, 10])
def test_five_calls_for_each_variable_solve_a_round_bowl(n):
    centre = np.random.default_rng(n).uniform(-4, 4, n)
    result = minimize(lambda x: np.sum((x - centre) ** 2), bounds=[(-5, 5)] * n, max_evals=5 * n)
    assert result.fun < 1e-8


def test_a_narrow_funnel_is_found_beside_a_broad_one():
    def rippled(offset):
        return offset @ offset + 3 * np.sum(np.sin(np.pi * turn @ offset) ** 2)

    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    for seed in range(4):
        result = minimize(
            lambda x: min(rippled(x - 2.5), 0.5 + 0.3 * rippled(x + 1.5)),
            bounds=[(-5, 5)] * 4, max_evals=40_000, target=1e-6, rng=seed,
        )  # fmt: skip
        assert result.success


def jagged(x):
    return np.sum(np.abs(x - 0.3) + np.abs(np.sin(5 * np.cumsum(x - 0.3))))


def test_evolution_joins_in_a_large_budget_only(caplog):
    caplog.set_level(logging.INFO, "hybridcg")

    def turns(budget):
        caplog.clear()
        result = minimize(jagged, bounds=[(-5, 5)] * 4, max_evals=budget, rng=0)
        assert result.fun < 1e-6
        return sum("evolution" in text for text in caplog.messages)

    assert turns(8000) == 0
    assert turns(20_000) > 10


@pytest.mark.parametrize("budgets", [(300, 5000), (9000, 12_000, 30_000)])
def test_a_checkpoint_is_replayed_under_a_larger_budget(tmp_path, budgets):
    # A search that planned for the new budget from the start would leave its journal.
    options = {"bounds": [(-5, 5)] * 3, "rng": 0, "checkpoint": tmp_path / "run.hcg"}
    result = None
    for budget in budgets:
        result = minimize(jagged, max_evals=budget, resume=result, **options)
    facts = result._attached[0]["journal"]
    assert (facts["budgets"], "base" in facts, result.nfev) == (list(budgets), False, budgets[-1])


def test_an_infinite_target_is_met_by_the_first_value():
    result = minimize(lambda x: 3.0, [1], target=float("inf"))
    assert (result.success, result.fun, result.nfev) == (True, 3, 1)


def test_a_target_does_not_steer_the_search():
    options = {"bounds": [(-5, 5)] * 3, "max_evals": 9000, "rng": 0}
    assert (
        fingerprint(minimize(ripples, target=-1e9, **options))[:2]
        == fingerprint(minimize(ripples, **options))[:2]
    )


def test_kinks_in_many_variables_without_a_gradient():
    centre = np.random.default_rng(0).uniform(1, 3, 250)

    def kinks(x):
        return np.abs(x - centre).sum()

    assert minimize(kinks, bounds=[(-5, 5)] * 250, max_evals=150_000, rng=0).fun < 1e-2
    result = minimize_local(kinks, np.full(250, 2.0), max_evals=250_000, target=1e-2)
    assert result.status == Status.TARGET_REACHED
