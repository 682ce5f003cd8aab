"""A whole solve of a 2-D built-in from Python. Set-up is a solve of one evaluation."""

from typing import Any

import hybridcg
from bench.speed.timing import least_seconds
from bench.tables import markdown_table

SEEDS = range(200)
ROUNDS = 9


def _seconds(problem: Any, **limits: Any) -> float:
    def run() -> None:
        for seed in SEEDS:
            hybridcg.minimize(problem, rng=seed, **limits)

    return least_seconds(run, repeat=1) / len(SEEDS)


def report() -> list[str]:
    rows = []
    for name in ("six_hump_camel", "goldstein_price", "shubert"):
        problem = hybridcg.problems.get(name)
        cases = ({"max_evals": 1}, {}, {"target": problem.f_min + 1e-6})
        # In turns, so that a change in the machine's speed falls on all three.
        rounds = [[_seconds(problem, **limits) for limits in cases] for _ in range(ROUNDS)]
        set_up, *wholes = map(min, zip(*rounds, strict=True))
        cells = [f"{1e6 * whole:,.0f} ({set_up / whole:.0%})" for whole in wholes]
        rows.append([name, f"{1e6 * set_up:.0f}", *cells])
    header = ["problem", "set-up, µs", "defaults, µs (set-up)", "to f* + 1e-6, µs (set-up)"]
    return [markdown_table(header, rows)]
