"""What a study's trials tell, as values to minimize and margins that are feasible from 0 up."""

import math
import sys
from collections.abc import Sequence

import numpy as np
from optuna.trial import FrozenTrial, TrialState

Answer = tuple[float, list[float]]

# A trial that runs elsewhere is taken to be good but not the best, so that its place is neither
# tried again nor shunned.
_RUNNING_QUANTILE = 0.25


def _constraints_of(trial: FrozenTrial) -> dict[str, float]:
    return getattr(trial, "constraints", {})  # since Optuna 5


class Answers:
    def __init__(self, trials: Sequence[FrozenTrial], sign: int) -> None:
        self._sign = sign
        complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        values = [sign * trial.values[0] for trial in complete]
        finite = [value for value in values if math.isfinite(value)]
        self._running, self._median = 0.0, -math.inf
        if finite:
            self._running, self._median = map(float, np.quantile(finite, [_RUNNING_QUANTILE, 0.5]))
        given: dict[str, list[float]] = {}
        for trial in complete:
            for name, value in _constraints_of(trial).items():
                given.setdefault(name, []).append(value)
        self._usual = {name: sorted(each)[len(each) // 2] for name, each in sorted(given.items())}
        self.constraint_names = list(self._usual)

    def _value_of(self, trial: FrozenTrial) -> float:
        if trial.state == TrialState.COMPLETE:
            return float(self._sign * trial.values[0])
        if trial.state == TrialState.RUNNING:
            return self._running
        if trial.state == TrialState.FAIL or trial.last_step is None:
            return math.nan
        # A pruned trial was behind the others, whatever its last report.
        return float(max(self._sign * trial.intermediate_values[trial.last_step], self._median))

    def of(self, trial: FrozenTrial) -> Answer:
        """Minus infinity would end the search, and a study goes on."""
        constraints = self._usual | _constraints_of(trial)
        value = max(self._value_of(trial), -sys.float_info.max)
        return value, [-constraints[name] for name in self.constraint_names]
