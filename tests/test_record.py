"""No finished evaluation is lost, whatever ends the run."""

import errno
import os
import pickle
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import (
    START,
    Recorder,
    assert_same_run,
    every_driver,
    fingerprint,
    ripples,
    ripples_gradient,
    rosenbrock,
    start_python,
)
from test_optimizer import KINDS, drive, margins, residuals

import hybridcg
from hybridcg import Optimizer, Status, least_squares, load, minimize
from hybridcg._results import evaluations, files
from hybridcg._results.checkpoint import Checkpoint

BOX = [(-5, 5)] * 3
DATA = Path(__file__).parent / "data"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.hcg"


def assert_begins_with(record, beginning):
    np.testing.assert_array_equal(record.x[: len(beginning)], beginning.x)
    np.testing.assert_array_equal(record.fun[: len(beginning)], beginning.fun)


@every_driver
def test_the_record_is_what_the_function_saw_and_changes_nothing(solve):
    recorder = Recorder(rosenbrock)
    result, plain = (
        solve(recorder, START, max_evals=200, record=True),
        solve(rosenbrock, START, max_evals=200),
    )
    assert_same_run(result, plain)
    assert plain.evaluations is None
    np.testing.assert_array_equal(result.evaluations.x, recorder.points)
    np.testing.assert_array_equal(result.evaluations.fun, [rosenbrock(x) for x in recorder.points])
    assert result.evaluations.constraints is result.evaluations.residuals is None


WAYS = {
    "serial": {},
    "lanes": {"concurrency": 7},
    "batches": {"workers": map},
    "stream": {"workers": map, "concurrency": 7},
    "vectorized": {"vectorized": True},
    "fixed and whole": {"bounds": [(-5, 5), (1, 1), (-5, 5)], "integrality": [1, 0, 0]},
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "jac", [None, lambda x: np.vstack([np.eye(3), np.diag(3 * np.cos(3 * x))])]
)
def test_a_constrained_fit_has_every_column(way, jac, path):
    def fit(x):
        return np.concatenate([x - 0.7, np.sin(3 * x)])

    result = least_squares(
        fit,
        constraints=[LinearConstraint([1, 1, 1], -9, 2), {"type": "ineq", "fun": margins}],
        loss="soft_l1",
        jac=jac,
        max_evals=150,
        rng=0,
        record=True,
        **{"bounds": BOX, **WAYS[way]},
    )
    result.save(path)
    for record in (
        result.evaluations,
        load(path).evaluations,
        pickle.loads(pickle.dumps(result.evaluations)),
    ):
        x = record.x
        assert len(record) == len(x) == result.nfev
        np.testing.assert_allclose(record.residuals, fit(x.T).T, atol=1e-15)
        np.testing.assert_allclose(record.constraints.T, [x.sum(1), *margins(x.T)], atol=1e-13)
        np.testing.assert_allclose(record.fun, 2 * (np.hypot(1, record.residuals) - 1).sum(1))
    table = record.to_pandas()
    assert list(table)[2:8] == [
        "x2",
        "fun",
        "constraint0",
        "constraint1",
        "constraint2",
        "residual0",
    ]
    np.testing.assert_array_equal(table["residual5"], record.residuals[:, 5])


def test_the_record_cannot_be_changed_by_accident():
    record = minimize(ripples, bounds=BOX, max_evals=20, record=True).evaluations
    with pytest.raises(ValueError, match="read-only"):
        record.x[0] = 0


@pytest.mark.parametrize("kind", ["plain", "constraints", "residuals"])
def test_an_optimizer_records_what_it_is_told_even_failures(kind):
    arguments, answer, _ = KINDS[kind]
    optimizer = Optimizer(bounds=BOX, concurrency=4, rng=0, **arguments)
    drive(optimizer, lambda x: {"value": np.nan}, 2)
    optimizer = pickle.loads(pickle.dumps(optimizer))
    drive(optimizer, answer, 10)
    record = pickle.loads(pickle.dumps(optimizer)).result.evaluations
    assert np.isnan(record.fun).tolist() == [True] * 2 + [False] * 10


@pytest.mark.parametrize(
    "change",
    [{}, {"bounds": [(-6, 6)] * 3}, {"concurrency": 5}, {"jac": ripples_gradient}, {"noisy": True}],
)
def test_nothing_shortens_a_record(path, change):
    call = {"bounds": BOX, "rng": 0, "checkpoint": path}
    first = minimize(ripples, max_evals=300, **call).evaluations
    for budget, nfev in [(300, 300), (100, 300), (450, 450), (450, 450), (600, 600)]:
        result = minimize(ripples, max_evals=budget, resume=path, **call | change)
        assert len(load(path).evaluations) == len(result.evaluations) == result.nfev == nfev
        assert_begins_with(load(path).evaluations, first)


def test_a_finished_script_that_is_run_again_can_still_go_on_exactly(path):
    call = {"bounds": BOX, "rng": 0, "checkpoint": path}
    first = minimize(ripples, max_evals=3000, **call)
    minimize(ripples, max_evals=3000, resume=path, **call)
    assert fingerprint(minimize(ripples, max_evals=3500, resume=path, **call)) == fingerprint(
        minimize(ripples, max_evals=3500, resume=first, bounds=BOX)
    )


def test_the_points_of_a_replay_that_diverged_are_not_paid_for_again(path):
    call = {"bounds": [(-3, 3)] * 3, "integrality": True, "checkpoint": path}
    minimize(ripples, max_evals=150, rng=0, **call)
    record = minimize(ripples, max_evals=300, resume=path, concurrency=3, **call).evaluations
    assert len(np.unique(record.x, axis=0)) == len(record) > 200


KILLED = """
    import os, sys, time, hybridcg
    from concurrent.futures import ThreadPoolExecutor
    log = os.open(sys.argv[2], os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    def objective(x):
        while os.fstat(log).st_size >= {stall}:
            time.sleep(1)
        os.write(log, b".")
        return (x**2 - 3 * x).sum()
    hybridcg.minimize(objective, [4.0] * 30, bounds=(-5, 5), rng=0, checkpoint=sys.argv[1],
                      max_evals=10**7, {way})
"""


@pytest.mark.parametrize(
    "way",
    ["", "workers=map", "workers=2", "workers=ThreadPoolExecutor(4), concurrency=16"],
)
def test_a_kill_during_a_long_call_loses_none_that_ended(path, way):
    log = path.with_name("log")
    with start_python(KILLED.format(stall=13, way=way), path, log) as process:
        try:
            deadline = time.monotonic() + 60
            while not (path.exists() and len(load(path).evaluations) == log.stat().st_size >= 13):
                assert time.monotonic() < deadline
                time.sleep(0.02)
        finally:
            process.kill()
    saved = load(path)
    assert (saved.nfev, saved.fun) == (len(saved.evaluations), saved.evaluations.fun.min())


@pytest.mark.parametrize("seed", range(3))
def test_a_kill_at_any_instant(path, seed):
    log = path.with_name("log")
    with start_python(KILLED.format(stall=10**9, way=""), path, log) as process:
        while not path.exists():
            assert process.poll() is None
            time.sleep(0.001)
        time.sleep(random.Random(seed).uniform(0, 0.4))
        process.kill()
    saved = load(path)
    assert log.stat().st_size - 1 <= len(saved.evaluations) == saved.nfev <= log.stat().st_size
    if sys.platform == "linux":
        assert sorted(path.parent.iterdir()) == [log, path]
    recorder = Recorder(lambda x: (x**2 - 3 * x).sum())
    result = minimize(recorder, bounds=[(-5, 5)] * 30, resume=path, max_evals=saved.nfev + 40)
    assert (recorder.calls, len(result.evaluations)) == (40, saved.nfev + 40)


def cuts_of(content, path, stride):
    """The results that open, from the longest file down."""
    path.write_bytes(content)
    end = content.index(files._END)
    for length in range(len(content), -1, -stride):
        os.truncate(path, length)
        if length >= end:  # a ZIP can do without its comment
            yield load(path)
        else:
            with pytest.raises(ValueError, match="truncated"):
                load(path)


def test_a_file_cut_at_every_length(path):
    contents = []
    recorder = Recorder(lambda x: contents.append(path.exists() and path.read_bytes()) or x[0])
    record = minimize(recorder, bounds=[(-5, 5)], rng=0, max_evals=6, checkpoint=path).evaluations
    counts = []
    for saved in cuts_of(contents[-1], path, 1):
        assert saved.evaluations.x.tobytes() == record.x[: saved.nfev].tobytes()
        assert saved.fun == record.fun[: saved.nfev].min()
        counts.append(saved.nfev)
    assert counts == sorted(counts, reverse=True)
    assert set(counts) == {1, 2, 3, 4, 5}


@pytest.mark.parametrize("ordered", [True, False])
def test_an_answer_counts_though_the_books_were_cut_off(path, ordered):
    optimizer = Optimizer(bounds=[(-5, 5)], concurrency=4, ordered=ordered, rng=0, checkpoint=path)
    for trial in optimizer.ask()[:0:-1]:
        optimizer.tell(trial, trial.id)
    counts = set()
    for saved in cuts_of(path.read_bytes(), path, 499):
        assert [trial.id for trial in Optimizer.load(path).pending] == list(range(4 - saved.nfev))
        counts.add(saved.nfev)
    assert counts == {1, 2, 3}


def test_damage_in_the_tail_is_named_and_what_lies_before_it_opens(path):
    optimizer = Optimizer(bounds=BOX, rng=0, checkpoint=path)
    drive(optimizer, KINDS["plain"][1], 5)
    size = path.stat().st_size
    drive(optimizer, KINDS["plain"][1], 5)
    path.write_bytes(path.read_bytes()[:size] + bytes(4096))
    with pytest.warns(RuntimeWarning, match="4,096 bytes"):
        assert load(path).nfev == 5


def test_a_write_costs_what_was_added(path, monkeypatch):
    def wide(x):
        return np.resize(residuals(x), 50_000)

    written, write = [], os.write
    monkeypatch.setattr(os, "write", lambda *given: written.append(write(*given)) or written[-1])
    optimizer = Optimizer(bounds=BOX, residuals=True, concurrency=4, rng=0, checkpoint=path)
    inodes = set()
    for _ in range(90):
        drive(optimizer, lambda x: {"value": wide(x)}, 1)
        inodes.add(path.stat().st_ino)
    record = load(path).evaluations
    assert record.residuals.shape == (90, 50_000)
    assert sum(written) < 4 * record.residuals.nbytes
    assert path.stat().st_size < 3 * record.residuals.nbytes


def test_outdated_states_do_not_fill_the_file(path):
    optimizer = Optimizer(bounds=BOX, rng=0, checkpoint=path)
    drive(optimizer, KINDS["plain"][1], 400)
    assert path.stat().st_size < 1.2e6
    assert fingerprint(Optimizer.load(path).result) == fingerprint(optimizer.result)


def fill_disk(monkeypatch):
    write = os.write

    def write_half(descriptor, content):
        write(descriptor, content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "write", write_half)
    monkeypatch.setattr(os, "fsync", lambda descriptor: write_half(descriptor, b""))


def test_a_full_disk_ends_the_run_at_once_and_loses_nothing(path, monkeypatch):
    recorder = Recorder(lambda x: (recorder.calls == 30 and fill_disk(monkeypatch)) or ripples(x))
    with pytest.raises(OSError, match="No space") as raised:
        minimize(recorder, bounds=BOX, rng=0, checkpoint=path)
    assert len(raised.value.result.evaluations) == recorder.calls == len(load(path).evaluations) + 1


@pytest.mark.parametrize("kind", ["plain", "constraints"])
def test_a_tell_that_cannot_be_saved_changes_nothing(path, monkeypatch, kind):
    arguments, answer, solve = KINDS[kind]
    call = {"bounds": BOX, "concurrency": 3, "max_evals": 40, "rng": 0}
    optimizer = Optimizer(checkpoint=path, **arguments, **call)
    while not optimizer.done:
        for trial in optimizer.ask():
            with monkeypatch.context() as patch:
                fill_disk(patch)
                with pytest.raises(OSError, match="No space"):
                    optimizer.tell(trial, **answer(trial.x))
            optimizer.tell(trial, **answer(trial.x))
    assert fingerprint(load(path)) == fingerprint(solve(**call))
    assert len(load(path).evaluations) == 40


def test_at_its_limit_the_record_says_so_and_keeps_what_it_has(path, monkeypatch):
    monkeypatch.setattr(evaluations, "MOST_BYTES", 100 * 9 * 8)
    call = {"bounds": BOX, "rng": 0, "checkpoint": path}
    with pytest.warns(RuntimeWarning, match="limit") as warnings:
        result = minimize(ripples, max_evals=500, **call)
    assert len(warnings) == 1
    assert (result.nfev, len(result.evaluations), result.evaluations.is_complete) == (
        500,
        100,
        False,
    )
    monkeypatch.undo()
    result = minimize(ripples, max_evals=600, resume=path, **call)
    assert (result.nfev, len(load(path).evaluations)) == (600, 200)


@pytest.mark.parametrize("ordered", [True, False])
def test_a_checkpoint_of_first_trials_that_failed_and_of_the_next(path, ordered):
    arguments, answer, _ = KINDS["constraints"]
    optimizer = Optimizer(bounds=BOX, rng=0, ordered=ordered, checkpoint=path, **arguments)
    for told in range(1, 6):
        drive(optimizer, answer if told > 2 else lambda x: {"value": np.nan}, 1)
        assert load(path).nfev == told
    assert np.isnan(load(path).evaluations.constraints[:, 0]).sum() == 2


def test_a_resumed_run_that_begins_on_known_points_keeps_a_sound_file(path):
    call = {"bounds": BOX, "checkpoint": path}
    first = least_squares(residuals, max_evals=60, rng=0, **call)
    lengths = []

    def watched(x):
        lengths.append(len(load(path).evaluations))
        return residuals(x)

    call["bounds"] = [(-6, 6)] * 3
    least_squares(watched, max_evals=160, resume=first, **call)
    assert lengths == list(range(60, 160))


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer's signal")
@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("has_checkpoint", [False, True])
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # in a finalizer
def test_ctrl_c_anywhere_in_ask_or_tell(path, ordered, has_checkpoint):
    call = {"bounds": BOX, "rng": 0, "concurrency": 4, "max_evals": 300 if has_checkpoint else 3000}
    optimizer = Optimizer(ordered=ordered, checkpoint=path if has_checkpoint else None, **call)
    handler, delays = signal.signal(signal.SIGALRM, signal.default_int_handler), random.Random(0)
    try:
        for _ in range(100):
            with suppress(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, delays.uniform(1e-5, 2e-3))
                for _ in range(20):
                    for trial in optimizer.pending + optimizer.ask():
                        optimizer.tell(trial, ripples(trial.x))
                signal.setitimer(signal.ITIMER_REAL, 0)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
    drive(optimizer, KINDS["plain"][1])
    assert optimizer.result.nfev == len(optimizer.result.evaluations) == call["max_evals"]
    if ordered:
        assert fingerprint(optimizer.result) == fingerprint(minimize(ripples, **call))
    if has_checkpoint:
        assert_begins_with(optimizer.result.evaluations, load(path).evaluations)


def test_ctrl_c_gives_no_leave_to_overwrite_another_writer(path, monkeypatch):
    first = Optimizer(bounds=BOX, rng=0, concurrency=8, checkpoint=path)
    trials = first.ask()

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "add_entries", interrupt)
    with pytest.raises(KeyboardInterrupt):
        first.tell(trials[0], 1.0)
    monkeypatch.undo()
    second = Optimizer.load(path, checkpoint=path)
    for trial in trials[:4]:
        second.tell(trial, 2.0)
    with pytest.raises(FileExistsError, match="evaluations that this run lacks"):
        first.tell(trials[0], 1.0)
    assert list(load(path).evaluations.fun) == [2.0] * 4


def test_an_old_save_spares_a_later_checkpoint(path):
    optimizer = Optimizer(bounds=BOX, rng=0, concurrency=8, checkpoint=path)
    first, *others = optimizer.ask()
    optimizer.tell(first, 0.0)
    old = optimizer.result
    for trial in others:
        optimizer.tell(trial, 5.0)
    with pytest.raises(FileExistsError, match="evaluations that this run lacks"):
        Optimizer(bounds=BOX, concurrency=8, resume=old, checkpoint=path)
    with pytest.raises(FileExistsError, match="later state"):
        old.save(path)
    assert load(path).nfev == 8


def test_two_optimizers_cannot_share_a_checkpoint(path):
    first = Optimizer(bounds=BOX, rng=0, concurrency=4, checkpoint=path)
    trials = first.ask()
    second = Optimizer.load(path, checkpoint=path)
    second.tell(trials[0], 1.0)
    with pytest.raises(FileExistsError, match="lacks"):
        first.tell(trials[1], 2.0)
    assert load(path).evaluations.fun.tolist() == [1]


def test_a_checkpoint_outlives_a_save_over_it_and_its_own_deletion(path):
    optimizer = Optimizer(bounds=BOX, rng=0, checkpoint=path)
    for disturb in (lambda: optimizer.save(path), path.unlink, lambda: None):
        drive(optimizer, KINDS["plain"][1], 5)
        assert len(load(path).evaluations) == optimizer.result.nfev
        disturb()


def test_on_another_processor_the_record_stays(path):
    optimizer = Optimizer(bounds=[(-5, 5.5)] * 10, rng=0, concurrency=8)
    drive(optimizer, lambda x: {"value": np.sum(x**2 - 10 * np.cos(6 * x))}, 2000)
    optimizer.ask()
    optimizer.save(path)
    code = (
        "import hybridcg, sys; o = hybridcg.Optimizer.load(sys.argv[1], checkpoint=sys.argv[1]); "
        "o.tell(o.pending[0], 1e3)"
    )
    environment = os.environ | {"HYBRIDCG_SIMD": "baseline"}
    subprocess.run([sys.executable, "-c", code, path], check=True, env=environment, cwd=path.parent)
    assert len(load(path).evaluations) == 2001
    assert_begins_with(load(path).evaluations, optimizer.result.evaluations)


def test_the_journal_of_format_2_becomes_evaluations(path):
    path.write_bytes((DATA / "checkpoint-v2.hcg").read_bytes())
    recorder = Recorder(ripples)
    minimize(recorder, bounds=BOX, max_evals=200, resume=path, checkpoint=path)
    record = load(path).evaluations
    # Its first points are samples, which every release draws alike.
    assert len(record) >= recorder.calls + 10
    np.testing.assert_allclose(record.fun, [ripples(x) for x in record.x], atol=1e-12)


def test_a_saved_optimizer_of_format_2_shows_its_evaluations():
    record = Optimizer.load(DATA / "optimizer-v2.hcg").result.evaluations
    assert len(record) >= 4
    np.testing.assert_allclose(record.constraints, [margins(x) for x in record.x], atol=1e-12)


def test_a_call_that_raised_on_a_worker_is_not_in_the_record():
    calls = count(1)
    with ThreadPoolExecutor(1) as one, pytest.raises(ZeroDivisionError) as raised:
        minimize(lambda x: 1 / (next(calls) - 4), bounds=BOX, workers=one, record=True)
    assert np.isfinite(raised.value.result.evaluations.fun).all()
    assert raised.value.result.status == Status.ERROR_RAISED


@pytest.mark.parametrize("ordered", [True, False])
def test_nor_is_a_first_call_that_raised(ordered):
    with pytest.raises(ZeroDivisionError) as raised:
        minimize(
            lambda x: 1 / 0, bounds=BOX, constraints=LinearConstraint([1, 1, 1], 0), workers=map,
            concurrency=2, ordered=ordered, record=True,
        )  # fmt: skip
    assert (raised.value.result.nfev, len(raised.value.result.evaluations)) == (1, 0)


def test_a_built_in_has_a_record_too(path):
    problem = hybridcg.problems.get("shekel5")
    minimize(problem, max_evals=20_000, rng=0, checkpoint=path)
    record = load(path).evaluations
    assert (len(record), record.fun[-1]) == (20_000, problem(record.x[-1]))
