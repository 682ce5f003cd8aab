"""By what factor time and memory grow with ten times the variables."""

import time
from dataclasses import replace
from typing import Any

from bench.scalable.families import FAMILIES
from bench.scalable.solvers import SOLVERS
from bench.speed.timing import in_fresh_process, peak_megabytes
from bench.tables import markdown_table
from bench.task import Array

SIZES = (2000, 20_000)  # below the first, the peak memory is lost in that of the imports
COMPARED = ("hybridcg", "Ipopt")


def measure(solver: str, family: str, n: int, seconds: float) -> list[float] | None:
    """The seconds, the same for each evaluation, and the MiB. None if it fails."""
    SOLVERS[solver](FAMILIES[family](100), 0.01)  # the imports stay out of the time and the memory
    program, calls = FAMILIES[family](n), []

    def cost(x: Array) -> Any:
        calls.append(None)
        return program.cost(x)

    before, began = peak_megabytes(), time.perf_counter()
    is_solved = SOLVERS[solver](replace(program, cost=cost), seconds)[1]
    spent = time.perf_counter() - began
    return [spent, spent / len(calls), peak_megabytes() - before] if is_solved else None


def _cells(solver: str, family: str, seconds: float) -> list[str]:
    small = in_fresh_process(measure, solver, family, SIZES[0], seconds)
    large = small and in_fresh_process(measure, solver, family, SIZES[1], seconds)
    if not large:
        return ["failed", "", ""]
    return [
        f"{large[0] / small[0]:.0f}",
        f"{large[1] / small[1]:.0f}",
        f"{small[2]:.0f} to {large[2]:.0f}",
    ]


def report_growth(families: list[str], seconds: float) -> str:
    header = [text for solver in COMPARED for text in (f"{solver}: time", "per evaluation", "MiB")]
    rows = [
        [family, *(cell for solver in COMPARED for cell in _cells(solver, family, seconds))]
        for family in families
    ]
    return markdown_table([f"from n = {SIZES[0]:,} to {SIZES[1]:,}", *header], rows)
