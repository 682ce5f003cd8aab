"""BBOB with four fifths of the variables on 2 to 16 levels, after Tušar, Brockhoff and Hansen."""

from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import hybridcg
from bench.problem_kinds.trial import Suite, Trace, Traces, Trial
from bench.solvers import OURS
from bench.tables import markdown_table
from bench.task import Array

PRECISIONS = np.logspace(2, -8, 51)


def _trial(name: str, seed: int, folder: Path) -> Trial:
    import ioh

    number, n = map(int, name[1:].split("-"))
    function = ioh.get_problem(number, instance=seed + 1, dimension=n)
    counts = np.repeat([2, 4, 8, 16], n // 5)
    levels = [np.linspace(-4, 4, count + 2)[1:-1] for count in counts]
    for axis, best in zip(levels, function.optimum.x, strict=False):
        axis[np.abs(axis - best).argmin()] = best

    def compute(x: Array) -> tuple[float, bool, Any]:
        whole = [axis[round(index)] for axis, index in zip(levels, x.tolist(), strict=False)]
        value = function([*whole, *x[len(levels) :]])
        return value - function.optimum.y, True, value

    box = np.array([(0, count - 1) for count in counts] + [(-5, 5)] * (n // 5), float)
    return Trial(
        compute, Trace(2000 * n, PRECISIONS[-1]), box=box, is_whole=np.arange(n) < len(counts)
    )


def _search(trial: Trial, seed: int) -> None:
    box, is_whole = trial.statement["box"], trial.statement["is_whole"]
    hybridcg.minimize(
        trial, bounds=box, integrality=is_whole, max_evals=trial.trace.budget, rng=seed
    )


def _cma(trial: Trial, seed: int) -> None:
    import cma

    box, is_whole = trial.statement["box"], trial.statement["is_whole"]
    lower, upper = box[:, 0] - 0.499 * is_whole, box[:, 1] + 0.499 * is_whole
    rng = np.random.default_rng(seed)
    while True:
        options = {
            "bounds": [lower, upper],
            "CMA_stds": upper - lower,
            "integer_variables": np.flatnonzero(is_whole).tolist(),
            "seed": int(rng.integers(1, 2**30)),
            "verbose": -9,
            "verb_log": 0,
        }
        cma.fmin2(trial, lambda: rng.uniform(lower, upper), 0.2, options, restarts=9)


def _report(traces: Traces, per_problem: bool) -> list[str]:
    def share(runs: list[Trace], part: float) -> str:
        return f"{fmean(np.mean(run.lowest(part * run.budget) <= PRECISIONS) for run in runs):.1%}"

    rows = []
    for solver, by_problem in traces.items():
        groups = {solver: [run for runs in by_problem.values() for run in runs]}
        for name, runs in (groups | by_problem if per_problem else groups).items():
            rows.append([name, len(runs), share(runs, 0.1), share(runs, 1)])
    return [markdown_table(["solver", "runs", "in 200·n", "in 2000·n"], rows)]


BBOB = Suite(
    lambda: [f"f{number}-{n}" for number in range(1, 25) for n in (5, 10)],
    _trial,
    {OURS: _search, "CMA-ES": _cma},
    _report,
)
