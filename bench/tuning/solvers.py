"""Each gives the losses of its trials in order. They are asked for in rounds of `in_flight`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import hybridcg
from bench.tuning.tasks import Params, Space

Loss = Callable[[Params], float]


def ours(loss: Loss, space: Space, trials: int, in_flight: int, seed: int) -> list[float]:
    losses: list[float] = []
    with hybridcg.Optimizer(
        bounds=space, max_evals=trials, concurrency=in_flight, ordered=in_flight == 1, rng=seed
    ) as optimizer:
        while asked := optimizer.ask(in_flight):
            for trial in asked:
                losses.append(loss(trial.params))
                optimizer.tell(trial, losses[-1])
    return losses


def _suggest(trial: Any, name: str, variable: Any) -> Any:
    if isinstance(variable, hybridcg.Choice):
        return trial.suggest_categorical(name, variable.options)
    suggest = trial.suggest_int if isinstance(variable, hybridcg.Integer) else trial.suggest_float
    return suggest(name, variable.low, variable.high, log=variable.log)


def _study(
    sampler: str, loss: Loss, space: Space, trials: int, in_flight: int, seed: int
) -> list[float]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    settings = {}
    if sampler == "TPESampler":
        settings = {"multivariate": True, "constant_liar": in_flight > 1}
    kind = getattr(hybridcg if sampler == "OptunaSampler" else optuna.samplers, sampler)
    study = optuna.create_study(sampler=kind(seed=seed, **settings))
    losses: list[float] = []
    while len(losses) < trials:
        asked = []
        for _ in range(min(in_flight, trials - len(losses))):
            trial = study.ask()
            asked.append((trial, {name: _suggest(trial, name, space[name]) for name in space}))
        for trial, params in asked:
            losses.append(loss(params))
            study.tell(trial, losses[-1])  # NaN fails the trial
    return losses


SOLVERS = {
    "hybridcg": ours,
    "OptunaSampler": partial(_study, "OptunaSampler"),
    "random": partial(_study, "RandomSampler"),
    "TPE": partial(_study, "TPESampler"),
    "GP": partial(_study, "GPSampler"),
}
OURS = ("hybridcg", "OptunaSampler")
