"""Objectives and parametrizations that several test files use."""

import subprocess
import sys
import textwrap
from functools import partial

import numpy as np
import pytest

import hybridcg

HYBRIDS = ["hstmxhz", "hstmhz", "hsthz", "hsths", "hstfr"]
RULES = ["mxhz", "mhz", "hz", "hz+", "hs", "fr", "prp", "ls", "dy"]
START = [-1.2, 1.0]

GLOBAL_SOLVERS = {
    f"global-{name}": partial(hybridcg.minimize, method=name, rng=0) for name in ["auto", *HYBRIDS]
}
LOCAL_SOLVERS = {
    f"local-{name}": partial(hybridcg.minimize_local, method=name) for name in ["auto", *RULES]
}
SOLVERS = GLOBAL_SOLVERS | LOCAL_SOLVERS


def _crossed_with(names):
    return pytest.mark.parametrize("solve", [SOLVERS[name] for name in names], ids=names)


every_method = _crossed_with(list(SOLVERS))
both_autos = _crossed_with(["global-auto", "local-auto"])
every_driver = _crossed_with(["global-auto", "local-auto", "global-hstmxhz", "local-mxhz"])


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0)


def rosenbrock_gradient(x):
    gradient = np.zeros_like(x)
    gradient[1:] = 200 * (x[1:] - x[:-1] ** 2)
    gradient[:-1] += -2 * x[:-1] * gradient[1:] - 2 * (1 - x[:-1])
    return gradient


def four_wells(x):
    return (x[0] ** 2 - 1) ** 2 + (x[1] ** 2 - 1) ** 2


class Recorder:
    """An outside count: copies of every point, and every value returned."""

    def __init__(self, function):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        with np.errstate(all="ignore"):
            self.values.append(self.function(x, *args))
        return self.values[-1]

    @property
    def calls(self):
        return len(self.points)


def assert_same_run(first, second):
    np.testing.assert_array_equal(first.x, second.x)
    for name in ("fun", "nfev", "njev", "nit", "status", "success"):
        assert first[name] == second[name], name


def start_python(code, *arguments):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def run_python(code, *arguments):
    with start_python(code, *arguments) as process:
        output = process.stdout.read()
    assert process.returncode == 0
    return output


def ripples(x):
    """Of a point, or of one in each column."""
    return np.sum((x - 0.7) ** 2 - 3 * np.cos(3 * (x - 0.7)), axis=0) + 3 * len(x)


def ripples_gradient(x):
    return 2 * (x - 0.7) + 9 * np.sin(3 * (x - 0.7))


def fingerprint(result):
    minima = [each.x.tolist() for each in result.minima]
    counts = result.nfev, result.njev, result.nit
    return result.x.tolist(), result.fun, result.status, counts, result.history.tolist(), minima


def positive_definite(rng, n, condition=1e3):
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return axes * np.geomspace(1, condition, n) @ axes.T
