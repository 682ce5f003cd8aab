"""A problem that counts the points at which it is asked, whichever of its functions is called."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from bench.counter import Finished
from bench.tables import cost_report
from bench.task import Array, Run


@dataclass
class Trace:
    budget: int
    target: float | None  # None to judge by the lowest value that any solver found
    improvements: list[tuple[int, float]] = field(default_factory=list)  # among feasible points

    def lowest(self, within: float = inf) -> float:
        return min((value for count, value in self.improvements if count <= within), default=inf)

    def as_run(self, target: float) -> Run:
        hits = [count for count, value in self.improvements if value <= target]
        return Run(min(hits, default=self.budget), self.budget, bool(hits), bool(hits), 0.0)


Traces = dict[str, dict[str, list[Trace]]]  # solver -> problem -> runs


class Trial:
    """`compute(x)` gives (the value, whether x is feasible, what the solver's functions return)."""

    def __init__(
        self, compute: Callable[[Array], tuple[float, bool, Any]], trace: Trace, **statement: Any
    ) -> None:
        self.trace, self.statement = trace, statement
        self._compute, self._count, self._lowest = compute, 0, inf
        self._recent: dict[bytes, Any] = {}

    def __call__(self, x: Array) -> Any:
        """Functions that are asked at one point in turn, as for their differences, share it."""
        x = np.array(x, float)
        if (key := x.tobytes()) not in self._recent:
            if len(self._recent) > self.statement.get("memory", 0):
                del self._recent[next(iter(self._recent))]
            self._recent[key] = self._evaluate(x)
        return self._recent[key]

    def _evaluate(self, x: Array) -> Any:
        if self._count >= self.trace.budget:
            raise Finished
        self._count += 1
        value, is_feasible, answer = self._compute(x)
        if is_feasible and value < self._lowest:
            self._lowest = float(value)
            self.trace.improvements.append((self._count, self._lowest))
            if self.trace.target is not None and value <= self.trace.target:
                raise Finished
        return answer


def report_costs(traces: Traces, per_problem: bool) -> list[str]:
    def target_of(problem: str, trace: Trace) -> float:
        if trace.target is not None:
            return trace.target
        lowest = min(each.lowest() for runs in traces.values() for each in runs[problem])
        return lowest + 1e-6 * max(1, abs(lowest)) if lowest < inf else -inf

    results = {
        solver: {
            problem: [trace.as_run(target_of(problem, trace)) for trace in runs]
            for problem, runs in by_problem.items()
        }
        for solver, by_problem in traces.items()
    }
    return cost_report(results, per_problem)


@dataclass(frozen=True)
class Suite:
    names: Callable[[], list[str]]
    make: Callable[[str, int, Path], Trial]  # from a name, a seed and NIST's folder
    solvers: dict[str, Callable[[Trial, int], object]]
    report: Callable[[Traces, bool], list[str]] = report_costs
