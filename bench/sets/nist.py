"""NIST's nonlinear regressions (Statistical Reference Datasets) as scalar sums of squares."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from bench.sets.nist_models import MODELS, MODELS_OF_LOGARITHM, Model
from bench.task import Array, Problems, Statement, Task

LOCAL_BUDGET = 1_000_000  # only a guard against a solver that never stops


@dataclass(frozen=True)
class Regression:
    model: Model
    predictors: Array
    response: Array
    starts: Array  # (2, n)
    certified_point: Array
    certified_sum: float

    def sum_of_squares(self, parameters: Array) -> float:
        residuals = self.model(self.predictors, parameters) - self.response
        return float(residuals.dot(residuals))

    @property
    def target(self) -> float:
        return self.certified_sum + max(1e-6 * self.certified_sum, 1e-12)

    @property
    def box(self) -> Array:
        reach = 3 * np.vstack([self.starts, self.certified_point])
        return np.column_stack([reach.min(axis=0, initial=0), reach.max(axis=0, initial=0)])


def read(folder: Path, name: str) -> Regression:
    text = (Path(folder) / f"{name}.dat").read_text()
    # A parameter's line holds both starts, the certified value and its standard deviation.
    parameters = np.loadtxt(re.findall(r"^\s*b\d+\s*=(.*)$", text, re.MULTILINE)).T.copy()
    certified_sum = float(re.findall(r"Residual Sum of Squares:\s*(\S+)", text)[0])
    first, last = map(int, re.findall(r"Data\s+\(lines\s+(\d+)\s+to\s+(\d+)\)", text)[0])
    columns = np.loadtxt(text.splitlines()[first - 1 : last]).T.copy()
    response = np.log(columns[0]) if name in MODELS_OF_LOGARITHM else columns[0]
    return Regression(
        MODELS[name], columns[1:].squeeze(), response, parameters[:2], parameters[2], certified_sum
    )


def in_box(folder: Path) -> Problems:
    return {name: partial(_global_task, read(folder, name)) for name in MODELS}


def from_starts(folder: Path) -> Problems:
    return {
        f"{name} start {index + 1}": partial(_local_task, read(folder, name), index)
        for name in MODELS
        for index in range(2)
    }


def _global_task(regression: Regression, seed: int) -> Task:
    box = regression.box
    statement = Statement(budget=5000 * len(box), box=box, badly_scaled=True)
    return Task(regression.sum_of_squares, statement, (regression.target,))


def _local_task(regression: Regression, index: int, seed: int) -> Task:
    statement = Statement(budget=LOCAL_BUDGET, start=regression.starts[index])
    return Task(
        regression.sum_of_squares, statement, (regression.target,), judge_returned_point=True
    )
