"""Counts evaluations outside the solver, and ends the run at the target or the budget."""

import math
from typing import Any

import numpy as np

from bench.task import Array, Task


class Finished(Exception):
    """Raised through the solver to end a run."""


class Counter:
    """Hand `evaluate` to the solver. Calls after the end raise again and are not counted."""

    def __init__(self, task: Task) -> None:
        self.evaluations = 0
        self.best = math.inf
        self.hits: list[int] = []  # the count at which each target was first reached
        self._targets = task.targets
        self._objective, self._rounding = task.objective, task.rounding
        self._limit = task.statement.budget
        self._has_gradient = task.statement.has_gradient
        self._bounds = task.statement.box if task.statement.box_is_hard else None
        self._target = -math.inf if task.judge_returned_point else task.targets[-1]

    @property
    def finished(self) -> bool:
        return self.evaluations >= self._limit

    def evaluate(self, x: Array) -> Any:
        if self.evaluations >= self._limit:
            raise Finished
        self.evaluations += 1
        result = self._objective(x)
        value = result[0] if self._has_gradient else result
        if value < self.best and self._is_feasible(x):
            self.best = float(value)
            while len(self.hits) < len(self._targets) and value <= self._targets[len(self.hits)]:
                self.hits.append(self.evaluations)
            if value <= self._target:
                self._limit = self.evaluations
                raise Finished
        return result if self._rounding is None else self._rounding(result)

    def _is_feasible(self, x: Array) -> bool:
        bounds = self._bounds
        return bounds is None or not np.count_nonzero((x < bounds[:, 0]) | (x > bounds[:, 1]))
