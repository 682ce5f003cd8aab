"""`ordered=False`: answers are used as they come."""

import heapq
import pickle
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
from support import fingerprint, ripples
from test_optimizer import BOX, KINDS, drive, margins

from hybridcg import Optimizer, Status, load, minimize

NOISE = np.random.default_rng(0)
ALL_KINDS = {name: kind[:2] for name, kind in KINDS.items()} | {
    "noisy": ({"noisy": True}, lambda x: {"value": x @ x + NOISE.normal(0, 0.01)})
}


@pytest.mark.parametrize("kind", ALL_KINDS)
@pytest.mark.parametrize("concurrency", [1, 8])
def test_ask_gives_as_many_as_asked_until_the_budget_is_spent(kind, concurrency):
    arguments, answer = ALL_KINDS[kind]
    optimizer = Optimizer(
        bounds=BOX, ordered=False, concurrency=concurrency, max_evals=600, rng=0, **arguments
    )
    rng, pending, ids = np.random.default_rng(0), [], []
    while not optimizer.done:
        wanted = int(rng.integers(1, 40))
        pending += (trials := optimizer.ask(wanted))
        assert len(trials) == min(wanted, 600 - len(ids))
        ids += [trial.id for trial in trials]
        for _ in range(min(len(pending), rng.integers(1, 40))):
            trial = pending.pop(rng.integers(len(pending)))
            optimizer.tell(trial, **answer(trial.x))
    result = optimizer.result
    assert ids == list(range(600))
    assert (result.nfev, len(result.evaluations), result.status) == (600, 600, Status.MAX_EVALS)


def test_without_a_count_ask_fills_the_places():
    optimizer = Optimizer(bounds=BOX, ordered=False, concurrency=5, rng=0)
    trials = optimizer.ask()
    assert (len(trials), optimizer.ask()) == (5, [])
    optimizer.tell(trials[-1], 1.0)
    assert len(optimizer.ask()) == 1


@pytest.mark.parametrize("kind", ["plain", "gradient", "constraints", "residuals"])
@pytest.mark.parametrize("lost", [0, 3, 25])
def test_a_trial_that_never_returns_costs_only_itself(kind, lost):
    arguments, answer, solve = KINDS[kind]
    call = {"bounds": BOX, "concurrency": 4, "max_evals": 3000, "rng": 0}
    optimizer = Optimizer(ordered=False, **arguments, **call)
    while trials := optimizer.ask(4):
        for trial in trials:
            if trial.id != lost:
                optimizer.tell(trial, **answer(trial.x))
    assert (optimizer.result.nfev, optimizer.done) == (2999, False)
    assert optimizer.result.fun == pytest.approx(solve(**call).fun, abs=1e-6)
    (late,) = (optimizer := pickle.loads(pickle.dumps(optimizer))).pending
    optimizer.tell(late, **answer(late.x))
    assert (late.id, optimizer.result.nfev, optimizer.done) == (lost, 3000, True)


def test_a_late_answer_can_be_the_result():
    optimizer = Optimizer(bounds=BOX, ordered=False, rng=0, max_evals=400)
    (first,) = optimizer.ask(1)
    for _ in range(100):
        (trial,) = optimizer.ask(1)
        optimizer.tell(trial, ripples(trial.x))
    optimizer.tell(first, -100.0)
    drive(optimizer, KINDS["plain"][1])
    assert (optimizer.result.x.tolist(), optimizer.result.nfev) == (first.x.tolist(), 400)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("told", [0, 1, 60, 300])
def test_a_saved_one_goes_on_as_the_original_does(kind, told, tmp_path):
    arguments, answer, _ = KINDS[kind]
    path = tmp_path / "state.hcg"
    first = Optimizer(
        bounds=BOX, ordered=False, concurrency=6, max_evals=500, rng=1, checkpoint=path, **arguments
    )
    held = first.ask(9)[:2]  # these fall overdue
    rng, pending = np.random.default_rng(0), first.pending[2:]
    for k in range(told):
        trial = held[0] if k == 250 else pending.pop(rng.integers(len(pending)))
        first.tell(trial, **answer(trial.x))
        pending += first.ask(1)
    second = Optimizer.load(path)
    assert second.result._attached[0]["journal"]["earlier_tables"] == 0  # it was replayed
    assert drive(first, answer) == drive(second, answer) == 500 - told
    assert fingerprint(first.result) == fingerprint(second.result)


@pytest.mark.parametrize("change", [{"ordered": True}, {"bounds": [(-6, 6)] * 3}])
@pytest.mark.parametrize("kind", ["plain", "constraints"])
def test_a_changed_one_keeps_its_record_and_its_pending_trials(kind, change, tmp_path):
    arguments, answer, _ = KINDS[kind]
    first = Optimizer(bounds=BOX, ordered=False, concurrency=5, max_evals=90, rng=0, **arguments)
    drive(first, answer, 40)
    first.save(tmp_path / "state.hcg")
    second = Optimizer.load(tmp_path / "state.hcg", **change)
    assert [trial.id for trial in second.pending] == [trial.id for trial in first.pending] != []
    assert drive(second, answer) == 50
    assert len(second.result.evaluations) == 90


@pytest.mark.parametrize("kind", ["plain", "constraints", "residuals"])
def test_failed_trials_even_the_first(kind):
    arguments, answer, _ = KINDS[kind]
    call = {"bounds": BOX, "ordered": False, "concurrency": 4, "rng": 0, **arguments}
    optimizer = Optimizer(max_evals=100, **call)
    drive(optimizer, lambda x: {"value": np.nan}, 6)
    optimizer = pickle.loads(pickle.dumps(optimizer))
    assert (optimizer.result.nfev, drive(optimizer, answer)) == (6, 94)
    assert np.isnan(optimizer.result.evaluations.fun).sum() == 6
    hopeless = Optimizer(max_evals=9, **call)
    assert drive(hopeless, lambda x: {"value": np.nan}) == len(hopeless.result.evaluations) == 9
    assert hopeless.result.status == Status.NO_FINITE_VALUE


@pytest.mark.parametrize(
    ("more", "status"),
    [
        ({}, Status.NO_IMPROVEMENT),
        ({"target": 5.0}, Status.TARGET_REACHED),
        ({"bounds": [(0, 2)] * 3, "integrality": True}, Status.NO_IMPROVEMENT),
        ({"bounds": [(1, 1)] * 3}, Status.CONVERGED),
    ],
)
def test_it_ends_by_itself(more, status):
    call = {"bounds": BOX, "ordered": False, "concurrency": 4, "rng": 0, **more}
    optimizer = Optimizer(**call)
    while not optimizer.done:
        for trial in optimizer.ask():
            optimizer.tell(trial, ripples(trial.x))
    assert optimizer.result.status == minimize(ripples, workers=map, **call).status == status


@pytest.mark.parametrize("constraints", [None, {"type": "ineq", "fun": margins}])
def test_workers_do_not_wait_for_a_call_that_hangs(constraints):
    calls, released = count(), threading.Event()

    def objective(x):
        if next(calls) == 9:
            released.wait()
        return ripples(x)

    with ThreadPoolExecutor(4) as pool:
        try:
            result = minimize(
                objective, bounds=BOX, constraints=constraints, workers=pool, concurrency=4,
                ordered=False, max_evals=500, rng=0,
            )  # fmt: skip
        finally:
            released.set()
    assert (result.nfev, next(calls), result.status) == (499, 500, Status.MAX_EVALS)


@pytest.mark.parametrize("constraints", [None, {"type": "ineq", "fun": margins}])
def test_a_run_on_workers_resumes_in_the_order_that_it_had(constraints, tmp_path):
    path, calls = tmp_path / "run.hcg", count(1)

    def objective(x):
        if next(calls) == 150:
            raise KeyboardInterrupt
        return ripples(x)

    with ThreadPoolExecutor(4) as pool:
        call = {"bounds": BOX, "constraints": constraints, "max_evals": 400, "rng": 0}
        call |= {"workers": pool, "concurrency": 8, "ordered": False, "checkpoint": path}
        with pytest.raises(KeyboardInterrupt):
            minimize(objective, **call)
        before = load(path).evaluations
        result = minimize(objective, resume=path, **call)
    assert result._attached[0]["journal"]["earlier_tables"] == 0  # it was replayed
    assert result.nfev == len(result.evaluations) == 400
    np.testing.assert_array_equal(result.evaluations.x[: len(before)], before.x)


def test_pending_trials_outside_new_bounds_are_dropped_with_a_word(tmp_path):
    first = Optimizer(bounds=BOX, ordered=False, concurrency=8, max_evals=90, rng=0)
    outside = [trial.id for trial in first.ask() if trial.x[0] < 0]
    first.tell(next(trial for trial in first.pending if trial.id not in outside), 1.0)
    first.save(tmp_path / "state.hcg")
    with pytest.warns(RuntimeWarning, match=re.escape(f"trials {outside} were dropped")):
        second = Optimizer.load(tmp_path / "state.hcg", bounds=[(0, 5), *BOX[1:]])
    assert 0 < len(second.pending) == 7 - len(outside)


def terraces(x):
    return float(np.floor(4 * np.abs(x - 1.3)) @ np.arange(1, 9))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["plain", "whole", "fixed", "constrained"])
def test_a_sampler_goes_on_without_its_stragglers(kind, seed):
    """One trial in eight is late by ten rounds. Only a sampler gets down these terraces."""
    more = {
        "whole": {"integrality": [1, 1] + [0] * 6},
        "fixed": {"bounds": [(1.3, 1.3)] + [(-5, 5)] * 7},
        "constrained": {"constraints": {"type": "ineq", "fun": lambda x: 12 - x.sum()}},
    }.get(kind, {})
    call = {"bounds": [(-5, 5)] * 8, "concurrency": 32, "max_evals": 3000, **more}
    optimizer, flight, clock = Optimizer(ordered=False, rng=seed, **call), [], 0
    while not optimizer.done:
        for trial in optimizer.ask():
            heapq.heappush(flight, (clock + (10 if trial.id % 8 == 0 else 1), trial.id, trial.x))
        clock, id, x = heapq.heappop(flight)
        optimizer.tell(id, terraces(x))
    result = optimizer.result
    assert result.fun == terraces(result.x) == (3 if kind == "whole" else 0)
    assert list(result.evaluations.fun) == list(map(terraces, result.evaluations.x))
