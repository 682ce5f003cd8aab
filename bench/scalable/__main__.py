"""python -m bench.scalable [FAMILY...]"""

import argparse
import time
import warnings
from dataclasses import replace
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from bench.scalable.families import FAMILIES, Program
from bench.scalable.solvers import SOLVERS
from bench.tables import markdown_table
from bench.task import Array

FEASIBLE = 1e-8
SAME_VALUE = 1e-5  # relative; Ipopt's own tolerance leaves up to this with thousands of limits
REPEAT_SECONDS = 0.5


class Run(NamedTuple):
    seconds: float
    points: int
    value: float  # infinite if it is infeasible
    claims: bool


def _run(solver: str, program: Program, limit: float) -> Run:
    points, times = [], []

    def counted(x: Array) -> tuple[float, Array]:
        points.append(None)
        return program.cost(x)

    while sum(times) < REPEAT_SECONDS and len(times) < 3:
        points.clear()
        began = time.perf_counter()
        x, claims = SOLVERS[solver](replace(program, cost=counted), limit)
        times.append(time.perf_counter() - began)
    values = program.constraints(x)
    excess = np.maximum(program.least - values, values - program.most).max()
    return Run(
        min(times), len(points), program.cost(x)[0] if excess <= FEASIBLE else np.inf, claims
    )


def _cell(run: Run, best: float) -> tuple[str, bool]:
    error = (run.value - best) / abs(best) if run.value < np.inf else np.inf
    text = f"{1e3 * run.seconds:,.0f} / {run.points:,}"
    if not run.claims:
        return "failed" if run.points else "", False
    return (text, True) if error <= SAME_VALUE else (f"{text}, off by {error:.0e}", False)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.scalable")
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(FAMILIES))
    parser.add_argument("--sizes", nargs="+", type=int, default=[100, 1000, 10000])
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--seconds", type=float, default=30, help="the limit of one run")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows, ratios = [], []
    for name in options.families or FAMILIES:
        for n in options.sizes:
            runs = {
                each: _run(each, FAMILIES[name](n), options.seconds) for each in options.solvers
            }
            best = min(run.value for run in runs.values())
            cells = {each: _cell(run, best) for each, run in runs.items()}
            times = {each: run.seconds for each, run in runs.items() if cells[each][1]}
            own, ratio = times.pop("hybridcg", None), ""
            if own and times:
                ratios.append(own / min(times.values()))
                ratio = f"{ratios[-1]:.2f}"
            rows.append([name, f"{n:,}", *(text for text, _ in cells.values()), ratio])
    print(markdown_table(["ms / evaluations", "n", *options.solvers, "to the fastest"], rows))
    if ratios:
        print(f"\nGeometric mean of those {len(ratios)} ratios: {geometric_mean(ratios):.2f}")


main()
