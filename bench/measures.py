"""The figures that summarize runs."""

from collections.abc import Iterable, Sequence
from statistics import fmean, geometric_mean

from bench.task import Run


def success_share(runs: Iterable[Run]) -> float:
    return fmean(run.solved for run in runs)


def target_share(runs: Iterable[Run]) -> float:
    return fmean(run.target_share for run in runs)


def problem_cost(runs: Sequence[Run]) -> float:
    """Evaluations of all runs per successful run, counting at least half a success."""
    # A failure is charged its whole budget, or giving up early would look cheap.
    evaluations = sum(run.evaluations if run.solved else run.budget for run in runs)
    return evaluations / max(sum(run.solved for run in runs), 0.5)


def cost(runs_by_problem: Iterable[Sequence[Run]]) -> float:
    return geometric_mean(problem_cost(runs) for runs in runs_by_problem)
