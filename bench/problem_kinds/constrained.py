"""Hock and Schittkowski's problems from their starts, and those of CEC 2006 in their boxes."""

import csv
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

import hybridcg
from bench.problem_kinds.trial import Suite, Trace, Trial
from bench.solvers import OURS
from bench.task import Array

FEASIBLE = 1e-6
CEC_EQUALITY = 1e-4  # the competition's rule; every solver gets it as two inequalities


def _hs_names() -> list[str]:
    from optiprofiler.problem_libs import s2mpj

    with open(Path(s2mpj.__file__).with_name("probinfo_python.csv")) as file:
        names = [row["problem_name"] for row in csv.DictReader(file) if row["ptype"] in "ln"]
    return [name for name in names if re.fullmatch(r"HS\d+", name)]


def _hs_trial(name: str, seed: int, folder: Path) -> Trial:
    from optiprofiler.problem_libs.s2mpj.s2mpj_tools import s2mpj_load

    problem = s2mpj_load(name)
    box = np.column_stack([problem.xl, problem.xu])

    def compute(x: Array) -> tuple[float, bool, Any]:
        below = np.append(
            problem.cub(x) if problem.m_nonlinear_ub else [], problem.aub @ x - problem.bub
        )
        zero = np.append(
            problem.ceq(x) if problem.m_nonlinear_eq else [], problem.aeq @ x - problem.beq
        )
        excess = np.concatenate([below, np.abs(zero), box[:, 0] - x, x - box[:, 1]])
        value = problem.fun(x)
        return value, excess.max() <= FEASIBLE, (value, -below, zero)

    return Trial(
        compute,
        Trace(500 * problem.n, None),
        box=box,
        start=np.clip(problem.x0, *box.T),
        kinds=[
            problem.m_nonlinear_ub + problem.m_linear_ub,
            problem.m_nonlinear_eq + problem.m_linear_eq,
        ],
        memory=2 * problem.n + 2,
    )


def _cec_trial(name: str, seed: int, folder: Path) -> Trial:
    import pygmo

    definition = pygmo.cec2006(int(name[1:]))
    problem = pygmo.problem(definition)
    box, first = np.column_stack(problem.get_bounds()), 1 + problem.get_nec()

    def compute(x: Array) -> tuple[float, bool, Any]:
        row = problem.fitness(x)
        margins = np.concatenate(
            [CEC_EQUALITY - row[1:first], CEC_EQUALITY + row[1:first], -row[first:]]
        )
        is_inside = ((box[:, 0] <= x) & (x <= box[:, 1])).all()
        return row[0], is_inside and margins.min() >= -FEASIBLE, (row[0], margins)

    best = problem.fitness(definition.best_known())[0]
    trace = Trace(50_000, best + 1e-4 * max(1, abs(best)))
    return Trial(compute, trace, box=box, kinds=[1, 0], memory=20 * len(box))


def _arguments(trial: Trial) -> dict[str, Any]:
    constraints = [
        {"type": kind, "fun": lambda x, k=k: trial(x)[k]}
        for k, kind in enumerate(["ineq", "eq"], 1)
        if trial.statement["kinds"][k - 1]
    ]
    return {"bounds": trial.statement["box"], "constraints": constraints}


def _descend(trial: Trial, seed: int) -> None:
    hybridcg.minimize_local(lambda x: trial(x)[0], trial.statement["start"], **_arguments(trial))


def _search(trial: Trial, seed: int) -> None:
    budget = 2 * trial.trace.budget  # the trial ends the run
    hybridcg.minimize(lambda x: trial(x)[0], max_evals=budget, rng=seed, **_arguments(trial))


def _scipy(method: str, trial: Trial, seed: int, start: Array | None = None) -> None:
    options = {
        "SLSQP": {"ftol": 1e-12, "maxiter": 500},
        "COBYQA": {"final_tr_radius": 1e-8, "maxfev": trial.trace.budget},
    }
    start = trial.statement["start"] if start is None else start
    optimize.minimize(
        lambda x: trial(x)[0], start, method=method, options=options[method], **_arguments(trial)
    )


def _restarted_slsqp(trial: Trial, seed: int) -> None:
    rng = np.random.default_rng(seed)
    while True:
        _scipy("SLSQP", trial, seed, rng.uniform(*trial.statement["box"].T))


def _differential_evolution(trial: Trial, seed: int) -> None:
    rng = np.random.default_rng(seed)
    margins = optimize.NonlinearConstraint(lambda x: trial(x)[1], 0, np.inf)
    while True:
        optimize.differential_evolution(
            lambda x: trial(x)[0], trial.statement["box"], constraints=margins, tol=1e-8, rng=rng
        )


HOCK_SCHITTKOWSKI = Suite(
    _hs_names,
    _hs_trial,
    {OURS: _descend, "SLSQP": partial(_scipy, "SLSQP"), "COBYQA": partial(_scipy, "COBYQA")},
)
CEC_2006 = Suite(
    lambda: [f"g{number:02}" for number in [*range(1, 20), 21, 23, 24]],
    _cec_trial,
    {
        OURS: _search,
        "restarted-SLSQP": _restarted_slsqp,
        "differential_evolution": _differential_evolution,
    },
)
