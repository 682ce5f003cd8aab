"""Keeps an `Optimizer` in step with a study, and makes a new one from the trials when it is not."""

from collections.abc import Sequence
from threading import Lock
from typing import Any

import numpy as np

try:
    from optuna import Study
except ImportError:
    raise ImportError("OptunaSampler needs Optuna: pip install optuna") from None
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from hybridcg._inputs.options import read_count
from hybridcg._optimizer.optimizer import Optimizer, Trial
from hybridcg._optuna.answers import Answers
from hybridcg._optuna.distributions import draw, number_of, value_of, variable_of

Distributions = dict[str, BaseDistribution]

_FIRST_HORIZON = 32  # trials; it doubles each time the study passes it
# A search with a larger budget begins with a descent, which another process would begin again.
_MOST_PER_VARIABLE = 100
_FIRST_REACH = 0.01  # in widths; the search itself begins so near the centre


class OptunaSampler(BaseSampler):
    """The search of `minimize` as a sampler for Optuna, for one objective.

    Parameters
    ----------
    seed : int, optional
        The same seed gives the same serial study.
    n_trials : int, optional
        How many trials the study will have in all, if that is known. The search plans by it.

    Examples
    --------
    >>> import hybridcg, optuna
    >>> study = optuna.create_study(sampler=hybridcg.OptunaSampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -9, 9) - 2) ** 2, n_trials=15)
    >>> round(study.best_params["x"], 4)
    2.0
    """

    def __init__(self, seed: int | None = None, *, n_trials: int | None = None) -> None:
        self._entropy = np.random.SeedSequence(seed).entropy
        self._horizon = _FIRST_HORIZON if n_trials is None else read_count(n_trials, "n_trials")
        self._lock = Lock()
        self._search: _Search | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"_entropy": self._entropy, "_horizon": self._horizon}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=Lock(), _search=None)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Distributions:
        """Every parameter that any trial has had, with its latest range."""
        if len(study.directions) > 1:
            raise ValueError(f"OptunaSampler takes one objective, not {len(study.directions)}")
        latest: Distributions = {}
        for each in study.get_trials(deepcopy=False):
            latest |= each.distributions
        return {name: latest[name] for name in sorted(latest) if not latest[name].single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            search, trials = self._search, study.get_trials(deepcopy=False)
            others = [each for each in trials if each.number != trial.number]
            answers = Answers(others, -1 if study.direction == StudyDirection.MAXIMIZE else 1)
            others = [each for each in others if each.params or (search and search.has(each))]
            key = study.study_name, search_space, answers.constraint_names
            if not (search and search.key == key and search.follow(others, answers)):
                search = None
            if search is None or (point := search.ask(trial.number)) is None:
                horizon = self._horizon
                while horizon <= len(others):
                    horizon *= 2
                budget = min(horizon - len(others), _MOST_PER_VARIABLE * len(search_space))
                points = [self._point_of(each, search_space) for each in others]
                search = self._search = _Search(
                    key, others, points, answers, budget, self._rng(trial)
                )
                point = search.ask(trial.number) or {}
        return {name: value_of(search_space[name], number) for name, number in point.items()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: Any
    ) -> Any:
        reach = _FIRST_REACH if trial.number == 0 else 0.5
        rng = self._rng(trial, param_name)
        return value_of(param_distribution, draw(param_distribution, rng, reach))

    def _rng(self, trial: FrozenTrial, name: str = "") -> np.random.Generator:
        """Processes that share a seed still differ, since their trials' numbers do."""
        key = (trial.number, *name.encode(errors="replace"))
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=key))

    def _point_of(self, trial: FrozenTrial, space: Distributions) -> dict[str, float]:
        """A parameter that the trial did not use had no effect, so any value for it is true."""
        params = ({} if self._search is None else self._search.asked_for(trial)) | trial.params
        return {
            name: number_of(each, params[name])
            if name in params
            else draw(each, self._rng(trial, name))
            for name, each in space.items()
        }


class _Search:
    def __init__(
        self,
        key: tuple[str, Distributions, list[str]],
        trials: Sequence[FrozenTrial],
        points: list[dict[str, float]],
        answers: Answers,
        budget: int,
        rng: np.random.Generator,
    ) -> None:
        self.key, self._space = key, key[1]
        self._states = {trial.number: _mark_of(trial) for trial in trials}  # as they were used
        self._pending: dict[int, Trial] = {}
        told = [answers.of(trial) for trial in trials]
        known = points, [value for value, _ in told], [margins for _, margins in told]
        self._optimizer = Optimizer(
            bounds={name: variable_of(each) for name, each in self._space.items()},
            constraints={"type": "ineq"} if answers.constraint_names else None,
            known=known[: 3 if answers.constraint_names else 2] if trials else None,
            max_evals=budget,
            ordered=False,
            rng=rng,
        )

    def has(self, trial: FrozenTrial) -> bool:
        return trial.number in self._pending or trial.number in self._states

    def asked_for(self, trial: FrozenTrial) -> dict[str, Any]:
        asked = self._pending[trial.number].params if trial.number in self._pending else None
        return {name: value_of(self._space[name], x) for name, x in (asked or {}).items()}

    def follow(self, trials: Sequence[FrozenTrial], answers: Answers) -> bool:
        """Tells those of its own that have ended. False if anything else has happened."""
        rest = {each.number: _mark_of(each) for each in trials if each.number not in self._pending}
        own = [each for each in trials if each.number in self._pending and each.state.is_finished()]
        if rest != self._states or not all(map(self._ran_as_asked, own)):
            return False
        for trial in own:
            asked = self._pending.pop(trial.number)
            value, margins = answers.of(trial)
            self._optimizer.tell(asked, value, constraints=np.array(margins) if margins else None)
            self._states[trial.number] = _mark_of(trial)
        return True

    def _ran_as_asked(self, trial: FrozenTrial) -> bool:
        return all(
            number_of(self._space[name], trial.params[name]) == number
            for name, number in (self._pending[trial.number].params or {}).items()
            if name in trial.params
        )

    def ask(self, number: int) -> dict[str, float] | None:
        if not (trials := self._optimizer.ask(1)):
            return None
        self._pending[number] = trials[0]
        return trials[0].params


def _mark_of(trial: FrozenTrial) -> tuple[TrialState, Any]:
    """The time tells apart two studies of one name."""
    return trial.state, trial.datetime_start
