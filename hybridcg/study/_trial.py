"""One run of one method on one problem, in a form that can travel to another process."""

import pickle
import sys
import time
from dataclasses import dataclass
from typing import Any

from hybridcg import minimize
from hybridcg._workers.calls import pickle_with_closures
from hybridcg.study._problems import Problem
from hybridcg.study._runs_file import Run
from hybridcg.study._settings import EVALS_PER_VARIABLE, TOLERANCE

# Windows counts a thread's time in steps of 16 ms, which is longer than most runs.
_clock = time.perf_counter if sys.platform == "win32" else time.thread_time


@dataclass(frozen=True)
class Trial:
    instance: int
    problem: Problem
    method: str
    seed: int

    def __reduce__(self) -> tuple[Any, ...]:
        # The standard process pool cannot send a lambda or a closure by itself.
        fields = (self.instance, self.problem, self.method, self.seed)
        return _from_bytes, (pickle_with_closures(fields),)


def _from_bytes(data: bytes) -> Trial:
    return Trial(*pickle.loads(data))


def perform(trial: Trial) -> Run:
    problem = trial.problem
    target = problem.f_min + TOLERANCE
    began = _clock()
    try:
        result = minimize(
            problem.fun,
            region=problem.region,
            method=trial.method,
            max_evals=EVALS_PER_VARIABLE * problem.n,
            target=target,
            rng=trial.seed,
        )
    except Exception as error:
        error.add_note(f"hybridcg: in {trial.method} on {problem.name!r} with seed {trial.seed}")
        raise
    seconds = round(_clock() - began, 9)
    return Run(
        trial.instance, problem.name, problem.n, trial.method, trial.seed, result.nit,
        result.nfev, result.fun, seconds, result.fun <= target,
    )  # fmt: skip
