"""A concurrent run depends on the seed and K alone, keeps its budget, and loses nothing."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
from support import fingerprint, ripples, ripples_gradient

import hybridcg
from hybridcg import Status, least_squares, minimize

BOX = [(-5, 5)] * 3
DISC = {"type": "ineq", "fun": lambda x: 6 - x[0] * x[0] - x[1] * x[1]}
KINDS = {
    "plain": {},
    "start": {"x0": [1, 2, 3]},
    "gradient": {"jac": ripples_gradient},
    "constrained": {"constraints": [DISC, {"type": "eq", "fun": lambda x: x[0] - x[2] - 1}]},
    "all derivatives": {
        "jac": ripples_gradient,
        "constraints": {**DISC, "jac": lambda x: [-2 * x[0], -2 * x[1], 0]},
    },
    "whole": {"integrality": [True, False, True]},
    "fixed": {"bounds": [(-5, 5), (1, 1), (-5, 5)]},
    "target": {"target": 1.0},
    "iterations": {"max_iter": 30},
}


def jittered(x):
    time.sleep(2e-4 * (hash(x.tobytes()) % 3 == 0))
    return ripples(x)


@pytest.mark.parametrize("kind", KINDS)
def test_the_run_depends_on_neither_workers_nor_timing(kind):
    options = {"bounds": BOX, "max_evals": 500, "rng": 3, "concurrency": 12, **KINDS[kind]}
    alone = minimize(ripples, **options)
    with ThreadPoolExecutor(5) as threads:
        assert fingerprint(minimize(jittered, workers=threads, **options)) == fingerprint(alone)
    for way in [{"workers": map}, {"workers": 2}, {"vectorized": True}]:
        assert fingerprint(minimize(ripples, **way, **options)) == fingerprint(alone)
    assert alone.feasible


@pytest.mark.parametrize("concurrency", [2, 7, 32, 1024])
def test_rounds_are_full_and_the_budget_is_exact(concurrency):
    sizes, budget = [], 20 * concurrency + 1

    def batch(points):
        assert (np.abs(points) <= 5).all()
        sizes.append(points.shape[1])
        return ripples(points)

    result = minimize(
        batch, bounds=BOX, vectorized=True, concurrency=concurrency, max_evals=budget, rng=0
    )
    assert sizes == [concurrency] * 20 + [1]
    assert (result.nfev, result.status) == (budget, Status.MAX_EVALS)


def test_a_narrow_valley_takes_few_rounds():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    weights = np.geomspace(1, 1e6, 6)
    result = minimize(
        lambda x: weights @ (turn @ (x - 1)) ** 2,
        bounds=[(-5, 5)] * 6, concurrency=32, target=1e-8, max_evals=32 * 50, rng=0,
    )  # fmt: skip
    assert result.status == Status.TARGET_REACHED


@pytest.mark.parametrize("concurrency", [4, 64])
def test_each_minimum_is_listed_once(concurrency):
    result = minimize(hybridcg.problems.get("six_hump_camel"), concurrency=concurrency, rng=0)
    points = np.array([each.x for each in result.minima])
    assert 2 <= len(points) <= 6
    assert len(np.unique(points.round(2), axis=0)) == len(points)
    assert result.fun == pytest.approx(-1.0316284535)


def test_a_fit_has_its_errors():
    t = np.linspace(0, 3, 40)
    data = 2 * np.sin(7 * t) + 0.01 * np.random.default_rng(0).normal(size=40)
    options = {"bounds": [(0, 5), (0, 20)], "rng": 0, "max_evals": 3000}
    serial = least_squares(lambda p: p[0] * np.sin(p[1] * t) - data, **options)
    with ThreadPoolExecutor(3) as threads:
        fit = least_squares(
            lambda p: p[0] * np.sin(p[1] * t) - data, workers=threads, concurrency=16, **options
        )
    assert fit.x == pytest.approx(serial.x, rel=1e-6)
    assert fit.stderr == pytest.approx(serial.stderr, rel=1e-3)


def test_no_whole_point_is_paid_for_twice():
    seen = []
    result = minimize(
        lambda x: seen.append(tuple(x)) or ripples(x),
        bounds=[(-2, 2)] * 3, integrality=[True] * 3, concurrency=32, rng=0,
    )  # fmt: skip
    assert len(seen) == len(set(seen)) == result.nfev <= 125
    assert result.fun == min(ripples(np.array(x)) for x in seen)


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("threads", [0, 4])
def test_an_exception_loses_no_value(error, threads):
    calls, values = count(1), []

    def failing(x):
        if next(calls) == 90:
            time.sleep(0.05)  # so that later trials overtake it
            raise error
        values.append(ripples(x))
        return ripples(x)

    with ThreadPoolExecutor(4) as pool, pytest.raises(error) as caught:
        minimize(failing, bounds=BOX, concurrency=16, workers=pool if threads else None, rng=0)
    assert caught.value.result.fun == min(values)
    assert caught.value.result.nfev == len(values) + 1


def test_auto_counts_the_workers():
    options = {"bounds": BOX, "max_evals": 200, "rng": 0}
    with ThreadPoolExecutor(5) as threads:
        automatic = minimize(ripples, workers=threads, concurrency="auto", **options)
    assert fingerprint(automatic) == fingerprint(minimize(ripples, concurrency=5, **options))
    serial = minimize(ripples, **options)
    assert fingerprint(minimize(ripples, concurrency="auto", **options)) == fingerprint(serial)


def test_all_workers_are_used_at_once():
    barrier = threading.Barrier(8, timeout=20)
    with ThreadPoolExecutor(8) as threads:
        result = minimize(
            lambda x: barrier.wait() * 0 + ripples(x),
            bounds=BOX, workers=threads, concurrency="auto", max_evals=8 * 30, rng=0,
        )  # fmt: skip
    assert result.nfev == 240


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"concurrency": 0}, "at least 1"),
        ({"concurrency": 2.5}, "whole number"),
        ({"concurrency": True}, "must be a number"),
        ({"concurrency": "many"}, "'auto'"),
        ({"concurrency": 5000}, "at most 4,096"),
        ({"concurrency": 4, "method": "hstfr"}, "is serial"),
        ({"concurrency": "auto", "workers": map}, "cannot tell how many"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(lambda x: pytest.fail("evaluated"), bounds=BOX, **options)


class Counted:
    """Counts how often it is sent from this process."""

    sent = 0

    def __reduce__(self):
        Counted.sent += 1
        return Counted, ()


def test_a_dask_worker_dies_in_mid_run():
    distributed = pytest.importorskip("distributed")
    options = {"bounds": BOX, "max_evals": 240, "rng": 0, "concurrency": 8}
    killed = []

    def objective(x, data):
        return np.sum((x - 0.7) ** 2 - 3 * np.cos(3 * (x - 0.7)), axis=0) + 3 * len(x)

    def kill_one(progress):
        if progress.nfev > 60 and not killed:
            killed.append(min(client.run(os.getpid).values()))
            os.kill(killed[0], signal.SIGTERM)

    with distributed.Client(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as client:
        result = minimize(
            objective, args=(Counted(),), workers=client, callback=kill_one, **options
        )
    assert killed
    assert Counted.sent < 10  # Dask itself pickles a task's arguments a few times
    assert fingerprint(result) == fingerprint(minimize(objective, args=(None,), **options))


@pytest.mark.parametrize("concurrency", [1, 12])
@pytest.mark.parametrize("kind", ["plain", "start", "all derivatives", "constrained", "whole"])
@pytest.mark.parametrize("way", [{}, {"workers": map}])
def test_a_checkpoint_continues_exactly(tmp_path, concurrency, kind, way):
    options = {"bounds": BOX, "max_evals": 400, "concurrency": concurrency, **KINDS[kind], **way}
    path, calls = tmp_path / "run.hcg", count(1)

    def interrupted(x):
        if next(calls) in (70, 200):
            raise KeyboardInterrupt
        return ripples(x)

    for resume in (None, path):
        with pytest.raises(KeyboardInterrupt):
            minimize(interrupted, checkpoint=path, resume=resume, rng=1, **options)
    result = minimize(interrupted, checkpoint=path, resume=path, **options)
    assert fingerprint(result) == fingerprint(minimize(ripples, rng=1, **options))
    assert next(calls) - 1 == 400 + 2


def test_another_call_goes_on_from_the_best_points(tmp_path):
    path, calls = tmp_path / "run.hcg", count()
    first = minimize(ripples, bounds=BOX, max_evals=150, concurrency=8, checkpoint=path, rng=0)
    second = minimize(
        lambda x: next(calls) * 0 + ripples(x),
        bounds=[(-6, 6)] * 3, max_evals=300, checkpoint=path, resume=path,
    )  # fmt: skip
    assert (second.nfev, next(calls)) == (300, 150)
    assert second.fun <= first.fun
