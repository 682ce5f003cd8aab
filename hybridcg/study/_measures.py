"""The paper's seven measures, when a problem counts as solved, and Dolan–Moré profiles."""

from collections.abc import Callable
from itertools import groupby
from statistics import fmean
from typing import Any

import numpy as np

from hybridcg._results.evaluations import Vector
from hybridcg.study._runs_file import Run

Row = dict[str, Any]

# Whether a method solves a problem, from how many of its runs reached the target.
RULES: dict[str, Callable[[int, int], bool]] = {
    "problems_solved": lambda solved, runs: 2 * solved > runs,
    "problems_every_run": lambda solved, runs: solved == runs,
    "problems_any_run": lambda solved, runs: solved > 0,
}


def summarize(runs: list[Run]) -> list[Row]:
    """One row for each problem and method, from runs in the study's order."""
    return [_measure(list(group)) for _, group in groupby(runs, lambda run: run.key[:2])]


def _measure(runs: list[Run]) -> Row:
    first, solved = runs[0], [run for run in runs if run.solved]
    # A failure is charged what it spent, but one that ended early is nobody's best run.
    return {
        "instance": first.instance,
        "problem": first.problem,
        "n": first.n,
        "method": first.method,
        "runs": len(runs),
        "runs_solved": len(solved),
        "solved": RULES["problems_solved"](len(solved), len(runs)),
        "nit_worst": max(run.nit for run in runs),
        "nit_best": min((run.nit for run in solved), default=None),
        "nit_mean": fmean(run.nit for run in runs),
        "nfev_worst": max(run.nfev for run in runs),
        "nfev_best": min((run.nfev for run in solved), default=None),
        "nfev_mean": fmean(run.nfev for run in runs),
        "seconds_mean": fmean(run.seconds for run in runs),
    }


def _by_method(summary: list[Row]) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {}
    for row in summary:
        rows.setdefault(row["method"], []).append(row)
    return rows


def shares(summary: list[Row]) -> list[Row]:
    return [
        {
            "method": method,
            "runs_solved": fmean(row["runs_solved"] / row["runs"] for row in rows),
            **{
                name: fmean(rule(row["runs_solved"], row["runs"]) for row in rows)
                for name, rule in RULES.items()
            },
        }
        for method, rows in _by_method(summary).items()
    ]


def ratios(summary: list[Row], measure: str) -> dict[str, Vector]:
    """Each method's cost on each problem over the lowest cost there; infinite if not solved."""
    rows_of = _by_method(summary)
    # A run can end within its first iteration, or within one tick of the clock.
    floor = 1e-6 if measure == "seconds_mean" else 1
    costs = np.array(
        [
            [max(row[measure], floor) if row["solved"] else np.inf for row in rows]
            for rows in rows_of.values()
        ]
    )
    lowest = costs.min(axis=0)
    return dict(zip(rows_of, costs / np.where(np.isfinite(lowest), lowest, 1), strict=True))


def profile(method_ratios: Vector, factors: Vector) -> Vector:
    """ρ(τ): the share of all problems whose ratio is at most τ, for each τ in `factors`."""
    return np.searchsorted(np.sort(method_ratios), factors, side="right") / len(method_ratios)
