"""The vector loops chosen for this processor, against the baseline build of the same loops."""

from functools import partial

import hybridcg
from bench.speed.timing import in_fresh_process, least_seconds, seconds_per_call
from bench.tables import markdown_table
from hybridcg._core.base.simd import instruction_set


def measure() -> dict[str, float]:
    get = hybridcg.problems.get
    seconds = {
        f"{name}, n = {n}, one value": seconds_per_call(get(name, n))
        for name, n in (("rosenbrock", 100), ("rastrigin", 100), ("lennard_jones", 114))
    }
    for name in ("rosenbrock", "rastrigin"):
        solve = partial(hybridcg.minimize, get(name, 100), max_evals=1e5, rng=0)
        seconds[f"{name}, n = 100, a solve, per evaluation"] = least_seconds(solve) / 1e5
    return seconds


def report() -> list[str]:
    baseline, chosen = (
        in_fresh_process(measure, HYBRIDCG_SIMD=name) for name in ("baseline", instruction_set)
    )
    table = markdown_table(
        ["case", "baseline, ns", f"{instruction_set}, ns", "times faster"],
        [
            [case, f"{1e9 * slow:,.0f}", f"{1e9 * chosen[case]:,.0f}", f"{slow / chosen[case]:.1f}"]
            for case, slow in baseline.items()
        ],
    )
    return [table]
