"""Two threads of built-in solves, and two workers on a slow objective, against one."""

import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import hybridcg
from bench.speed.timing import least_seconds
from bench.tables import markdown_table
from bench.task import Array
from hybridcg.problems import Problem


def _solve(seed: int) -> float:
    return hybridcg.minimize(hybridcg.problems.get("rastrigin", 10), max_evals=5e4, rng=seed).fun


def _solves(executor: type[ThreadPoolExecutor | ProcessPoolExecutor], count: int) -> None:
    with executor(count) as pool:
        list(pool.map(_solve, range(60), chunksize=3))


def _workers(problem: Problem, is_concurrent: bool, count: int) -> None:
    def busy(x: Array) -> float:
        until = time.thread_time() + 0.01
        while time.thread_time() < until:
            pass
        return problem(x)

    hybridcg.minimize(
        busy, bounds=problem.region, max_evals=600, rng=0, workers=count,
        concurrency=count if is_concurrent else 1,
    )  # fmt: skip


def report() -> list[str]:
    cases = {
        "60 built-in solves, threads": (partial(_solves, ThreadPoolExecutor), 5),
        # Processes share nothing, so they show what the machine allows.
        "the same, processes": (partial(_solves, ProcessPoolExecutor), 5),
    }
    for n, is_concurrent in ((10, False), (10, True), (40, False)):
        problem = hybridcg.problems.get("rosenbrock", n)
        name = f"10 ms objective, n = {n}, workers" + " and concurrency" * is_concurrent
        cases[name] = (partial(_workers, problem, is_concurrent), 1)
    rows = []
    for name, (run, repeat) in cases.items():
        one, two = (least_seconds(partial(run, count), repeat=repeat) for count in (1, 2))
        rows.append([name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"])
    return [markdown_table(["case", "one, s", "two, s", "times faster"], rows)]
