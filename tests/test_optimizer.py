"""Ask and tell."""

import gc
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from support import fingerprint, ripples, ripples_gradient

import hybridcg
from hybridcg import Optimizer, Status, least_squares, minimize

BOX = [(-5, 5)] * 3


def margins(x):
    return [6 - x[0] ** 2 - x[1] ** 2, x[2] + 0.5]


def margins_jacobian(x):
    return [[-2 * x[0], -2 * x[1], 0], [0, 0, 1]]


def residuals(x):
    return np.append(x - 0.7, np.sin(3 * x))


# The optimizer's arguments, what is told, and the call that must give the same run.
KINDS = {
    "plain": ({}, lambda x: {"value": ripples(x)}, lambda **o: minimize(ripples, **o)),
    "whole": (
        {"integrality": [1, 0, 1], "x0": [1, 1, 1]},
        lambda x: {"value": ripples(x)},
        lambda **o: minimize(ripples, [1, 1, 1], integrality=[1, 0, 1], **o),
    ),
    "gradient": (
        {"jac": True},
        lambda x: {"value": ripples(x), "jac": ripples_gradient(x)},
        lambda **o: minimize(ripples, jac=ripples_gradient, **o),
    ),
    "constraints": (
        {"constraints": {"type": "ineq"}},
        lambda x: {"value": ripples(x), "constraints": margins(x)},
        lambda **o: minimize(ripples, constraints={"type": "ineq", "fun": margins}, **o),
    ),
    "jacobians": (
        {"jac": True, "constraints": [{"type": "ineq", "jac": True}], "x0": [3, 3, 3]},
        lambda x: {
            "value": (ripples(x), ripples_gradient(x)),
            "constraints": [margins(x)],
            "constraint_jac": margins_jacobian(x),
        },
        lambda **o: minimize(
            ripples,
            [3, 3, 3],
            jac=ripples_gradient,
            constraints={"type": "ineq", "fun": margins, "jac": margins_jacobian},
            **o,
        ),
    ),
    "residuals": (
        {"residuals": True},
        lambda x: {"value": residuals(x)},
        lambda **o: least_squares(residuals, **o),
    ),
}


def drive(optimizer, answer, count=np.inf, seed=0):
    """Tells in random order. Returns how many were told."""
    rng, told = np.random.default_rng(seed), 0
    pending = optimizer.pending
    while not optimizer.done and told < count:
        pending += optimizer.ask()
        trial = pending.pop(rng.integers(len(pending)))
        optimizer.tell(trial, **answer(trial.x))
        told += 1
    return told


@pytest.mark.parametrize("concurrency", [1, 9])
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_the_same_search_in_any_order_and_across_saves(tmp_path, kind, concurrency):
    arguments, answer, solve = KINDS[kind]
    options = {"bounds": BOX, "max_evals": 700, "rng": 2, "concurrency": concurrency}
    optimizer, told = Optimizer(**arguments, **options), 0
    optimizer.ask()
    for count in (0, 1, 30, 200):
        told += drive(optimizer, answer, count)
        assert optimizer.result.nfev == told
        optimizer.save(tmp_path / "state.hcg")
        pending = [(trial.id, trial.x.tolist()) for trial in optimizer.pending]
        optimizer = pickle.loads(pickle.dumps(Optimizer.load(tmp_path / "state.hcg")))
        assert [(trial.id, trial.x.tolist()) for trial in optimizer.pending] == pending
    assert told + drive(optimizer, answer) == 700
    assert fingerprint(optimizer.result) == fingerprint(solve(**options))
    assert pickle.loads(pickle.dumps(optimizer)).done


def test_the_result_has_every_value_at_once():
    with Optimizer(bounds=BOX, concurrency=4, rng=0) as optimizer:
        assert (optimizer.result.nfev, optimizer.result.status) == (0, Status.RUNNING)
        trials = optimizer.ask()
        assert (len(trials), optimizer.ask()) == (4, [])
        optimizer.tell(trials[3], -1.0)
        optimizer.tell(trials[2].id, np.nan)
    assert (optimizer.result.fun, optimizer.result.nfev) == (-1, 2)
    assert optimizer.result.x.tolist() == trials[3].x.tolist()
    with pytest.raises(ValueError, match="closed"):
        optimizer.ask()


@pytest.mark.parametrize("kind", ["plain", "jacobians", "residuals"])
def test_mistakes_leave_the_state_intact(kind):
    arguments, answer, solve = KINDS[kind]
    options = {"bounds": BOX, "max_evals": 120, "rng": 0, "concurrency": 5}
    optimizer, foreign = (
        Optimizer(**arguments, **options),
        Optimizer(**arguments, **options).ask()[0],
    )
    while not optimizer.done:
        for trial in optimizer.ask():
            good = answer(trial.x)
            for bad in ["1", None, np.ones((2, 2))]:
                with pytest.raises((TypeError, ValueError)):
                    optimizer.tell(trial, **{**good, "value": bad})
            if trial.wants_jac:
                with pytest.raises(ValueError, match="shape"):
                    optimizer.tell(trial, **{**good, "constraint_jac": np.ones((5, 5))})
            with pytest.raises(ValueError, match="another optimizer"):
                optimizer.tell(foreign, **good)
            with pytest.raises(ValueError, match="not been handed out"):
                optimizer.tell(10**6, **good)
            optimizer.tell(trial, **good)
            with pytest.raises(ValueError, match="already been told"):
                optimizer.tell(trial, **good)
    assert fingerprint(optimizer.result) == fingerprint(solve(**options))


@pytest.mark.parametrize("kind", ["plain", "constraints", "residuals"])
def test_failed_trials_even_the_first(kind):
    arguments, answer, _ = KINDS[kind]
    optimizer = Optimizer(bounds=BOX, max_evals=300, concurrency=4, rng=0, **arguments)
    drive(optimizer, lambda x: {"value": np.nan}, 3)
    optimizer = pickle.loads(pickle.dumps(optimizer))
    assert drive(optimizer, lambda x: {"value": np.nan} if x[0] < -3 else answer(x)) == 297
    assert optimizer.result.success
    hopeless = Optimizer(bounds=BOX, max_evals=9, **arguments)
    assert drive(hopeless, lambda x: {"value": np.nan}) == 9
    assert (hopeless.result.status, hopeless.result.success) == (Status.NO_FINITE_VALUE, False)


@pytest.mark.parametrize("kind", ["plain", "constraints", "residuals"])
def test_a_replay_that_diverges_keeps_the_best_point_and_the_pending_trials(tmp_path, kind):
    arguments, answer, _ = KINDS[kind]
    path = tmp_path / "state.hcg"
    first = Optimizer(bounds=BOX, max_evals=200, concurrency=6, rng=0, checkpoint=path, **arguments)
    drive(first, answer, 80)
    first.ask()
    second = Optimizer.load(path, bounds=[(-6, 6)] * 3)
    assert (second.result.fun, second.result.nfev) == (first.result.fun, 80)
    assert [trial.id for trial in second.pending] == [trial.id for trial in first.pending] != []
    second.tell(first.pending[-1], **answer(first.pending[-1].x))
    drive(second, answer, 20)
    third = pickle.loads(pickle.dumps(second))
    assert drive(second, answer) == drive(third, answer, seed=1) == 99
    assert fingerprint(second.result) == fingerprint(third.result)
    assert second.result.fun <= first.result.fun


def test_constraints_with_functions_are_called_and_must_be_given_again(tmp_path):
    constraint = {"type": "ineq", "fun": margins}
    optimizer = Optimizer(bounds=BOX, constraints=constraint, max_evals=200, rng=0)
    drive(optimizer, KINDS["plain"][1], 50)
    optimizer.save(tmp_path / "state.hcg")
    with pytest.raises(TypeError, match="pass them as constraints="):
        Optimizer.load(tmp_path / "state.hcg")
    optimizer = Optimizer.load(tmp_path / "state.hcg", constraints=constraint)
    assert drive(optimizer, KINDS["plain"][1]) == 150
    assert min(margins(optimizer.result.x)) > -1e-7


def test_another_process_goes_on_and_exits_with_trials_pending(tmp_path):
    path = tmp_path / "state.hcg"
    trials = Optimizer(bounds=BOX, concurrency=8, checkpoint=path).ask()
    code = (
        "import hybridcg, sys; optimizer = hybridcg.Optimizer.load(sys.argv[1], "
        f"checkpoint=sys.argv[1]); optimizer.tell({trials[5].id}, -7.0); optimizer.ask()"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True, timeout=60, cwd=tmp_path)
    assert hybridcg.load(path).x.tolist() == trials[5].x.tolist()
    assert len(Optimizer.load(path).pending) == 7


def test_it_needs_no_thread_and_may_change_threads():
    threads = threading.active_count()
    optimizer = Optimizer(bounds=BOX, concurrency=16, max_evals=300, rng=0)
    for _ in range(3):
        thread = threading.Thread(target=drive, args=(optimizer, KINDS["plain"][1], 50))
        thread.start()
        thread.join()
    assert (optimizer.result.nfev, threading.active_count()) == (150, threads)
    del optimizer
    gc.collect()


def test_a_saved_optimizer_of_format_2_goes_on():
    optimizer = Optimizer.load(Path(__file__).parent / "data" / "optimizer-v2.hcg")
    saved = optimizer.result
    assert (saved.nfev, len(optimizer.pending), saved.feasible) == (61, 4, True)
    assert drive(optimizer, KINDS["constraints"][1]) == 139
    assert optimizer.result.fun <= saved.fun
