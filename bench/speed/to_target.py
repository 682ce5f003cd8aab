"""Mean time to f* + 1e-6 on the 46 instances, against the fastest peer on each."""

import contextlib
import math
from collections import Counter
from statistics import geometric_mean
from time import perf_counter
from typing import Any

import numpy as np

import hybridcg
from bench.counter import Finished
from bench.speed.peers import PEERS, Peer
from bench.speed.timing import least_seconds, seconds_per_call
from bench.tables import markdown_table
from hybridcg.problems import Problem

LONGEST_SECONDS = 5.0  # for one run of a peer


def _seeds(problem: Problem) -> range:
    return range(1000, 1010 if problem.n <= 10 else 1002)


def _peer_run(peer: Peer, problem: Problem, seed: int, allowed: float) -> float:
    """Restart until the target; infinite if that takes longer than allowed."""
    target, box, rng = problem.f_min + 1e-6, np.array(problem.region), np.random.default_rng(seed)
    hit = math.inf

    def objective(x: Any) -> float:
        nonlocal hit
        value, now = problem(x), perf_counter()
        if value <= target or now > deadline:
            hit = min(hit, now if value <= target else math.inf)
            raise Finished
        return value

    # More than any peer can spend in the time, but not much more, since BiteOpt cannot be stopped.
    budget = min(10_000 * problem.n, 100 + int(allowed / (2e-6 + 1.5e-7 * problem.n)))
    began = perf_counter()
    deadline = began + allowed
    with contextlib.suppress(Finished):
        while True:
            peer(objective, box, budget, rng)
    return hit - began


def _fastest_peer(problem: Problem) -> tuple[str, float]:
    """A peer is stopped once it can no longer be the fastest."""
    seeds = _seeds(problem)
    fastest, least = "none in time", LONGEST_SECONDS * len(seeds)
    for name, peer in PEERS.items():
        total = 0.0
        for seed in seeds:
            if total < least:
                total += _peer_run(peer, problem, seed, min(least - total, LONGEST_SECONDS))
        if total < least:
            fastest, least = name, total
    return fastest, least / len(seeds)


def _ours(problem: Problem, objective: Any) -> tuple[float, float]:
    """Mean seconds and evaluations."""
    seeds, box, target = _seeds(problem), problem.region, problem.f_min + 1e-6
    budget = 10_000 * problem.n

    def run() -> list[hybridcg.Result]:
        return [
            hybridcg.minimize(objective, bounds=box, target=target, max_evals=budget, rng=seed)
            for seed in seeds
        ]

    results = run()
    solved = max(0.5, sum(result.success for result in results))
    return least_seconds(run, repeat=1) / solved, sum(r.nfev for r in results) / solved


def report() -> list[str]:
    rows, winners = [], Counter[str]()
    for problem in hybridcg.problems.paper_suite():
        name, peer = _fastest_peer(problem)
        winners[name] += 1
        built_in, evaluations = _ours(problem, problem)
        python, _ = _ours(problem, lambda x, problem=problem: problem(x))
        rows.append((peer, built_in, python, evaluations * seconds_per_call(problem) / built_in))
    peers, built_in, python, shares = np.array(rows).T
    table = [["fastest peer", f"{1e6 * geometric_mean(peers):,.0f}", "", ""]]
    for name, seconds in (("hybridcg, built-in", built_in), ("hybridcg, Python callable", python)):
        ratios = peers / seconds
        table.append(
            [
                name,
                f"{1e6 * geometric_mean(seconds):,.0f}",
                f"{geometric_mean(ratios):.1f}",
                f"{ratios.min():.1f} to {ratios.max():,.0f}",
            ]
        )
    return [
        markdown_table(["solver", "µs, geometric mean", "times faster", "range"], table),
        "Fastest peer: " + ", ".join(f"{name} on {k}" for name, k in winners.most_common()) + ".",
        f"Share of a built-in solve spent in the objective: {np.median(shares):.0%} (median), "
        f"{shares.min():.0%} to {shares.max():.0%}.",
    ]
