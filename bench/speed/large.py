"""Extended Rosenbrock from a perturbed start, with its gradient, to max |g| ≤ 1e-6."""

import contextlib
from time import perf_counter
from typing import Any

import numpy as np

import hybridcg
from bench.counter import Finished
from bench.speed.timing import in_fresh_process, least_seconds, peak_megabytes, seconds_per_call
from bench.tables import markdown_table
from bench.task import Array

TOLERANCE = 1e-6
LONGEST_SECONDS = 40
# For each kind of objective. No peer takes a pointer.
PEERS = {
    "NumPy": ("CG_DESCENT", "CG"),
    "compiled": ("CG_DESCENT", "CG", "L-BFGS-B"),
    "C pointer": (),
}
# An iteration has 2.4 calls, each with a step (3), the objective (2) and a slope (2); two copies of
# a best point (2 each); a pair (6); and a direction (4).
STREAMS = 31


def _in_numpy(x: Array, with_gradient: bool) -> Any:
    odd = x[::2]
    valley, slope = x[1::2] - odd * odd, 1 - odd
    value = 100 * (valley @ valley) + slope @ slope
    if not with_gradient:
        return value
    gradient = np.empty_like(x)
    gradient[::2], gradient[1::2] = -400 * odd * valley - 2 * slope, 200 * valley
    return value, gradient


def _cg_descent(objective: Any, start: Array) -> Any:
    import pycgdescent

    def both(gradient: Array, x: Array) -> float:
        value, gradient[:] = objective(x)
        return value

    def gradient_only(gradient: Array, x: Array) -> None:
        both(gradient, x)

    return pycgdescent.minimize(
        lambda x: objective(x, False), start, jac=gradient_only, funjac=both, tol=TOLERANCE
    )


def _solve(solver: str, objective: Any, start: Array) -> Any:
    if solver == "hybridcg":
        return hybridcg.minimize_local(objective, start, jac=True, gtol=TOLERANCE)
    if solver == "CG_DESCENT":
        return _cg_descent(objective, start)
    from scipy import optimize

    options = {"gtol": TOLERANCE} | ({"ftol": 0} if solver == "L-BFGS-B" else {})
    return optimize.minimize(objective, start, jac=True, method=solver, options=options)


def measure(solver: str, n: int, kind: str) -> dict[str, float] | None:
    """None if the solver ran out of time or stopped short."""
    import pycgdescent  # noqa: F401  (imports stay out of the time and the memory)
    import scipy.optimize  # noqa: F401

    problem = hybridcg.problems.get("extended_rosenbrock", n)
    before, calls = peak_megabytes(), 0
    start = np.tile([-1.2, 1.0], n // 2) + np.random.default_rng(0).uniform(-0.1, 0.1, n)

    def objective(x: Array, with_gradient: bool = True) -> Any:
        nonlocal calls
        calls += 1
        if perf_counter() - began > LONGEST_SECONDS:
            raise Finished
        if kind == "NumPy":
            return _in_numpy(x, with_gradient)
        return problem.value_and_gradient(x) if with_gradient else problem(x)

    began = perf_counter()
    with contextlib.suppress(Finished):
        result = _solve(solver, problem if kind == "C pointer" else objective, start)
        seconds, megabytes = perf_counter() - began, peak_megabytes() - before
        if np.abs(problem.gradient(result.x)).max() <= TOLERANCE:
            calls = calls or result.nfev
            return {"seconds": seconds, "calls": calls, "nit": result.nit, "megabytes": megabytes}
    return None


def _bandwidth() -> str:
    """Of y += x on enough vectors of 10⁶ numbers to fill the caches, as a solve does."""
    vectors = np.ones((12, 10**6))

    def add() -> None:
        for k in range(0, len(vectors), 2):
            vectors[k] += vectors[k + 1]

    seconds = least_seconds(add) / (1.5 * vectors.size)
    return (
        f"Memory moves {8e-9 / seconds:.0f} GB/s, so the {STREAMS} vectors that an iteration reads "
        f"or writes take {1e9 * STREAMS * seconds:.0f} ns for each variable."
    )


def report() -> list[str]:
    rows = []
    for kind, peers in PEERS.items():
        ours = in_fresh_process(measure, "hybridcg", 10**6, kind)
        for solver in ("hybridcg", *peers):
            run = ours if solver == "hybridcg" else in_fresh_process(measure, solver, 10**6, kind)
            cells = [f"not done in {LONGEST_SECONDS}", "", "", ""]
            if run is not None:
                ratio = run["seconds"] / ours["seconds"]
                cells = [f"{run['seconds']:.1f}", f"{ratio:.1f}", f"{run['calls']}"]
                cells.append(f"{run['megabytes']:.0f}")
            rows.append([solver, kind, *cells])
    header = ["n = 10⁶", "objective", "seconds", "times hybridcg's", "calls", "peak MiB"]

    scaling = []
    for n in (10**5, 10**6, 10**7):
        run = in_fresh_process(measure, "hybridcg", n, "C pointer")
        call = seconds_per_call(hybridcg.problems.get("extended_rosenbrock", n), True)
        scaling.append(
            [
                f"{n:,}",
                f"{run['nit']}",
                f"{1e9 * run['seconds'] / run['nit'] / n:.0f}",
                f"{run['megabytes'] * 2**20 / n:.0f}",
                f"{call * run['calls'] / run['seconds']:.0%}",
            ]
        )
    scaling_header = ["n", "iterations", "ns / iteration / n", "bytes / n", "in the objective"]
    return [markdown_table(header, rows), markdown_table(scaling_header, scaling), _bandwidth()]
