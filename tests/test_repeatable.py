"""A run depends on its seed, and not on what fresh memory holds."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from support import assert_same_run, run_python

import hybridcg


def walled_run(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    centre, normal, start = rng.normal(size=(3, n))
    normal *= np.sign(normal @ (centre - start))
    edge = normal @ (start + rng.uniform(0.6, 1.05) * (centre - start))
    wall = 1e6 if seed % 2 else np.nan
    return (hybridcg.minimize if seed % 5 == 0 else hybridcg.minimize_local)(
        lambda x: np.sum((x - centre) ** 2 + (x - centre) ** 4) if normal @ x < edge else wall,
        start,
        jac=(lambda x: 2 * (x - centre) + 4 * (x - centre) ** 3) if seed % 3 else None,
        max_evals=400,
        rng=seed,
    )


def print_runs():
    for result in map(walled_run, range(200)):
        print(
            result.nfev, hashlib.sha256(result.x.tobytes() + result.history.tobytes()).hexdigest()
        )


def test_runs_are_the_same_under_two_fillings(monkeypatch):
    code = (
        "import sys; sys.path.insert(0, sys.argv[1]); import test_repeatable as t; t.print_runs()"
    )
    outputs = []
    for byte in (64, 190):  # as doubles, a large positive and a small negative number
        monkeypatch.setenv("HYBRIDCG_POISON", str(byte))  # a debug build
        monkeypatch.setenv("MALLOC_PERTURB_", str(255 - byte))  # any build, with glibc
        outputs.append(run_python(code, Path(__file__).parent).splitlines())
    assert len(outputs[0]) == 200
    assert outputs[0] == outputs[1]


@pytest.mark.parametrize("limits", [{}, {"max_evals": 300}, {"target": -1.0}, {"target": -2.0}])
@pytest.mark.parametrize("bounds", [None, [(-2, 2), (-1, 1)]])
def test_a_plain_call_gives_the_run_of_any_other(limits, bounds):
    problem = hybridcg.problems.get("six_hump_camel")
    plain = hybridcg.minimize(problem, bounds=bounds, rng=5, **limits)
    other = hybridcg.minimize(problem, bounds=bounds, rng=5, options={}, **limits)
    assert_same_run(plain, other)
    assert (plain.message, plain.success) == (other.message, other.success)
