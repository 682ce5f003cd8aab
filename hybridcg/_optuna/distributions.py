"""Optuna's distributions as variables. Options, and the steps of a grid, go by their indices."""

import math
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from hybridcg._inputs.variables import Choice, Integer, Real, Variable


def _step_of(distribution: Any) -> float | None:
    return None if distribution.log else distribution.step


def variable_of(distribution: BaseDistribution) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)))
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    if (step := _step_of(distribution)) is not None:
        return Integer(0, round((distribution.high - distribution.low) / step))
    if isinstance(distribution, IntDistribution):
        return Integer(distribution.low, distribution.high, log=True)
    return Real(distribution.low, distribution.high, distribution.log)


def number_of(distribution: Any, value: Any) -> float:
    number = float(distribution.to_internal_repr(value))
    if isinstance(distribution, CategoricalDistribution) or not (step := _step_of(distribution)):
        return number
    return float(round((number - distribution.low) / step))


def value_of(distribution: Any, number: float) -> Any:
    if not isinstance(distribution, CategoricalDistribution) and (step := _step_of(distribution)):
        number = min(distribution.low + number * step, distribution.high)
    return distribution.to_external_repr(number)


def draw(distribution: BaseDistribution, rng: np.random.Generator, reach: float = 0.5) -> float:
    """Within so many widths of the centre; but any option."""
    variable = variable_of(distribution)
    if isinstance(variable, Choice):
        return float(rng.integers(len(variable.options)))
    room, share = 0.5 * isinstance(variable, Integer), rng.uniform(0.5 - reach, 0.5 + reach)
    low, high = variable.low - room, variable.high + room
    if variable.log:
        number = math.exp((1 - share) * math.log(low) + share * math.log(high))
    else:
        number = (1 - share) * low + share * high
    return float(min(max(round(number) if room else number, variable.low), variable.high))
