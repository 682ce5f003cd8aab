"""python -m bench.scalable [FAMILY...] [--growth]"""

import argparse
import time
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

from bench.scalable.families import FAMILIES, Program
from bench.scalable.fits import FITS, Fit
from bench.scalable.growth import report_growth
from bench.scalable.solvers import FIT_SOLVERS, SOLVERS
from bench.tables import markdown_table
from bench.task import Array

SAME_VALUE = 1e-5  # relative; Ipopt's own tolerance leaves up to this with thousands of limits
REPEAT_SECONDS = 0.5


class Run(NamedTuple):
    seconds: float
    points: int
    value: float  # infinite if it is infeasible
    claims: bool


def _run(solve: Any, problem: Program | Fit, limit: float) -> Run:
    points, times = [], []
    name = "residuals" if isinstance(problem, Fit) else "cost"

    def counted(x: Array) -> Any:
        points.append(None)
        return getattr(problem, name)(x)

    while sum(times) < REPEAT_SECONDS and len(times) < 3:
        points.clear()
        began = time.perf_counter()
        x, claims = solve(replace(problem, **{name: counted}), limit)
        times.append(time.perf_counter() - began)
    return Run(min(times), len(points), problem.value(x), claims)


def _cell(run: Run, best: float) -> tuple[str, bool]:
    error = (run.value - best) / abs(best) if run.value < np.inf else np.inf
    text = f"{1e3 * run.seconds:,.0f} / {run.points:,}"
    if not run.claims:
        return "failed" if run.points else "", False
    return (text, True) if error <= SAME_VALUE else (f"{text}, off by {error:.0e}", False)


def _compare(
    problems: Iterable[tuple[str, int, Program | Fit]], solvers: dict[str, Any], limit: float
) -> None:
    rows, ratios = [], []
    for name, n, problem in problems:
        runs = {each: _run(solve, problem, limit) for each, solve in solvers.items()}
        best = min(run.value for run in runs.values())
        cells = {each: _cell(run, best) for each, run in runs.items()}
        times = {each: run.seconds for each, run in runs.items() if cells[each][1]}
        own, ratio = times.pop("hybridcg", None), ""
        if own and times:
            ratios.append(own / min(times.values()))
            ratio = f"{ratios[-1]:.2f}"
        rows.append([name, f"{n:,}", *(text for text, _ in cells.values()), ratio])
    if rows:
        print(markdown_table(["ms / evaluations", "n", *solvers, "to the fastest"], rows))
    if ratios:
        print(f"\nGeometric mean of those {len(ratios)} ratios: {geometric_mean(ratios):.2f}\n")


def _fits(names: list[str], sizes: list[int]) -> Iterator[tuple[str, int, Fit]]:
    for name, n in product(filter(FITS.__contains__, names), sizes):
        yield name, n, (fit := FITS[name](n))
        yield f"{name}, sparsity alone", n, replace(fit, sparsity=fit.jacobian(fit.start))


def main() -> None:
    every, solvers = [*FAMILIES, *FITS], list(SOLVERS | FIT_SOLVERS)
    parser = argparse.ArgumentParser(prog="python -m bench.scalable")
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(every))
    parser.add_argument("--sizes", nargs="+", type=int, default=[100, 1000, 10000])
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=solvers)
    parser.add_argument("--seconds", type=float, default=30.0, help="the limit of one run")
    parser.add_argument("--growth", action="store_true", help="of time and memory, beside Ipopt")
    options = parser.parse_args()
    if unknown := set(options.families) - set(every):
        parser.error(f"unknown family {unknown.pop()!r}; choose from {', '.join(every)}")
    warnings.simplefilter("ignore")
    names, sizes = options.families or every, options.sizes
    if options.growth:
        print(report_growth([name for name in names if name in FAMILIES], options.seconds))
        return
    programs = ((name, n, FAMILIES[name](n)) for name in names if name in FAMILIES for n in sizes)
    for problems, offered in ((programs, SOLVERS), (_fits(names, sizes), FIT_SOLVERS)):
        chosen = {name: solve for name, solve in offered.items() if name in options.solvers}
        _compare(problems if chosen else (), chosen, options.seconds)


main()
