"""Runs solvers on tasks, in this process or in several."""

import contextlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from bench.counter import Counter, Finished
from bench.sets import SETS
from bench.solvers import LEAKY, get_solver
from bench.task import Problems, Run, Task


@dataclass(frozen=True)
class Job:
    """A run by its names, so that it can be cached or sent to another process."""

    set_name: str
    problem: str
    solver: str
    seed: int
    nist_folder: Path | None = None


def run_task(task: Task, solver: str, seed: int) -> Run:
    solve = get_solver(solver, local=task.statement.start is not None)
    counter = Counter(task)
    answer = None
    # Far from their minima many of the objectives overflow, which is part of the test.
    with np.errstate(all="ignore"):
        with contextlib.suppress(Finished):
            answer = solve(counter.evaluate, task.statement, seed)
        value = counter.best
        if task.judge_returned_point and answer is not None:
            result = (task.without_noise or task.objective)(answer.x)
            value = float(result[0] if task.statement.has_gradient else result)
        elif task.without_noise is not None:
            raise RuntimeError("in noise a solver must return a point within the budget")
    reached = sum(value <= target for target in task.targets)
    return Run(
        evaluations=counter.evaluations,
        budget=task.statement.budget,
        solved=reached == len(task.targets),
        target_share=reached / len(task.targets),
        gap=value - task.targets[-1],
        claims_success=answer is not None and answer.claims_success,
        hits=counter.hits,
        target_count=len(task.targets),
    )


@cache
def load_problems(set_name: str, nist_folder: Path | None = None) -> Problems:
    return SETS[set_name].load(nist_folder)


def run_job(job: Job) -> Run:
    try:
        task = load_problems(job.set_name, job.nist_folder)[job.problem](job.seed)
        return run_task(task, job.solver, job.seed)
    except Exception as error:
        error.add_note(f"while running {job}")
        raise


def run_jobs(jobs: Sequence[Job], processes: int) -> Iterator[Run]:
    """Yield the runs in the order of the jobs."""
    if any(job.solver in LEAKY for job in jobs):
        with Pool(processes, maxtasksperchild=1) as fresh_processes:
            yield from fresh_processes.imap(run_job, jobs)
    elif processes == 1:
        yield from map(run_job, jobs)
    else:
        with ProcessPoolExecutor(processes) as pool:
            yield from pool.map(run_job, jobs, chunksize=1 + len(jobs) // 200)
