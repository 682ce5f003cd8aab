"""The sampler for Optuna."""

import math
import pickle

import numpy as np
import pytest
from support import run_python

import hybridcg

optuna = pytest.importorskip("optuna")
optuna.logging.set_verbosity(optuna.logging.ERROR)


def loss(trial):
    """From 0; the best of 40 random trials is about 0.4."""
    value = 0.3 * math.log10(trial.suggest_float("rate", 1e-5, 0.1, log=True) / 1e-4) ** 2
    value += 0.05 * (trial.suggest_int("layers", 1, 8) - 6) ** 2
    value += 0.2 * math.log(trial.suggest_int("batch", 16, 512, log=True) / 40) ** 2
    value += 4 * (trial.suggest_float("dropout", 0, 0.5, step=0.05) - 0.1) ** 2
    return value + 0.6 * (trial.suggest_categorical("unit", ["relu", "tanh", None]) != "tanh")


def new_study(seed=0, **more):
    return optuna.create_study(sampler=hybridcg.OptunaSampler(seed), **more)


def points_of(study):
    return [tuple(trial.params.items()) for trial in study.trials]


@pytest.mark.parametrize("sign", [1, -1])
def test_both_directions_are_searched(sign):
    study = new_study(direction="minimize" if sign > 0 else "maximize")
    study.optimize(lambda trial: sign * loss(trial), n_trials=50)
    assert sign * study.best_value < 0.05
    assert len(set(points_of(study))) == 50


def test_a_seed_fixes_the_study():
    studies = [new_study(seed) for seed in (0, 0, 1)]
    for study in studies:
        study.optimize(loss, n_trials=12)
    assert points_of(studies[0]) == points_of(studies[1]) != points_of(studies[2])


def test_exact_values_are_followed_to_the_last_digits():
    def valley(trial):
        x, y = (trial.suggest_float(name, -2, 2) for name in "xy")
        return math.cosh(x - 1) + math.cosh(3 * (x + y)) - 2

    study = optuna.create_study(sampler=hybridcg.OptunaSampler(0, n_trials=100))
    study.optimize(valley, n_trials=100)
    assert study.best_value < 1e-10


def failing(trial):
    value = loss(trial)
    if trial.params["layers"] < 5:
        raise MemoryError
    return math.nan if trial.params["rate"] > 1e-2 else value


def pruned(trial):
    value = loss(trial)
    for step in range(4):
        trial.report(value + 1 / (step + 1), step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return value


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("objective", "state", "pruner"),
    [(failing, "FAIL", "Nop"), (pruned, "PRUNED", "Median"), (pruned, "PRUNED", "Hyperband")],
)
def test_trials_that_end_early_are_learnt_from(objective, state, pruner):
    study = new_study(pruner=getattr(optuna.pruners, f"{pruner}Pruner")(), study_name="fixed")
    study.optimize(objective, n_trials=70, catch=MemoryError)
    assert any(trial.state.name == state for trial in study.trials)
    assert study.best_value < 0.1


@pytest.mark.parametrize("shares_sampler", [True, False])
def test_parallel_trials_are_distinct(shares_sampler):
    storage = optuna.storages.InMemoryStorage()
    first = new_study(storage=storage, study_name="one")
    others = [new_study(storage=storage, study_name="one", load_if_exists=True) for _ in range(5)]
    studies, running = [first] * 6 if shares_sampler else [first, *others], []
    for k in range(66):
        if len(running) == 6:
            study, trial, value = running.pop(0)
            study.tell(trial, value)
        trial = studies[k % 6].ask()
        running.append((studies[k % 6], trial, loss(trial)))
    assert len(set(points_of(first))) == 66
    assert first.best_value < 0.1


def test_threads_share_a_sampler():
    study = new_study()
    study.optimize(loss, n_trials=40, n_jobs=4)
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"] * 40
    assert len(set(points_of(study))) == 40


def test_a_reloaded_study_goes_on_from_its_trials(tmp_path):
    place = {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "one"}
    earlier = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    earlier.optimize(loss, n_trials=40)
    optuna.create_study(**place).add_trials(earlier.trials)
    study = optuna.load_study(sampler=hybridcg.OptunaSampler(0), **place)
    study.optimize(loss, n_trials=10)
    assert study.best_value < 0.1 < earlier.best_value


def test_a_study_can_be_pickled():
    study = new_study()
    study.optimize(loss, n_trials=25)
    study = pickle.loads(pickle.dumps(study))
    study.optimize(loss, n_trials=25)
    assert study.best_value < 0.05


def test_parameters_may_appear_in_some_trials_only():
    def branching(trial):
        if trial.suggest_categorical("model", ["tree", "net"]) == "tree":
            return 0.3 + 0.01 * (trial.suggest_int("depth", 1, 20) - 7) ** 2
        layers = trial.suggest_int("layers", 1, 2)
        widths = [trial.suggest_float(f"width{k}", 1, 100, log=True) for k in range(layers)]
        return 0.2 * (layers == 1) + 0.1 * sum(math.log(width / 30) ** 2 for width in widths)

    studies = [new_study(seed) for seed in range(3)]
    for study in studies:
        study.optimize(branching, n_trials=50)
    assert np.median([study.best_value for study in studies]) < 0.01


def test_enqueued_trials_and_changed_ranges_are_taken_in():
    study = new_study()
    study.optimize(lambda trial: abs(trial.suggest_float("x", 0, 1) - 3), n_trials=8)
    study.enqueue_trial({"x": 7.0})
    study.optimize(lambda trial: abs(trial.suggest_float("x", 2, 9) - 3), n_trials=20)
    assert study.trials[8].params == {"x": 7.0}
    assert study.best_value < 0.02


def test_a_study_goes_on_when_every_point_has_been_tried():
    study = new_study()
    values = [-math.inf, 0.0, math.inf]
    study.optimize(lambda trial: values[trial.suggest_int("k", 0, 2)], n_trials=9)
    assert sorted(trial.value for trial in study.trials[:3]) == values
    assert len(study.trials) == 9


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_constraints_are_kept():
    def limited(trial):
        value = loss(trial)
        trial.set_constraint("size", trial.params["layers"] - 3)
        trial.set_constraint("idle", -1)
        return value

    study = new_study()
    study.optimize(limited, n_trials=60)
    assert study.best_params["layers"] == 3
    assert study.best_value < 0.5


def test_several_objectives_are_refused():
    study = new_study(directions=["minimize"] * 2)
    with pytest.raises(ValueError, match="one objective, not 2"):
        study.optimize(lambda trial: (loss(trial), 0), n_trials=1)


def test_optuna_is_needed_only_for_the_sampler():
    code = """
        import sys
        sys.modules["optuna"] = None
        from hybridcg import *
        try:
            from hybridcg import OptunaSampler
        except ImportError as error:
            print(error)
    """
    assert run_python(code) == "OptunaSampler needs Optuna: pip install optuna\n"


def test_processes_do_not_repeat_each_other_in_a_study_that_is_planned_to_be_long():
    storage = optuna.storages.InMemoryStorage()
    for _ in range(20):
        sampler = hybridcg.OptunaSampler(0, n_trials=10_000)
        study = optuna.create_study(
            sampler=sampler, storage=storage, study_name="one", load_if_exists=True
        )
        study.optimize(lambda trial: math.sin(9 * trial.suggest_float("x", 0, 3)), n_trials=1)
    assert len({round(trial.params["x"], 5) for trial in study.trials}) == 20
