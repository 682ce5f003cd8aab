"""Draws the share of targets that each solver has reached, against the evaluations so far."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bench.solvers import OURS
from bench.task import Results


def draw_convergence(results: Results, title: str, path: Path) -> None:
    """For problems named "<function> n=<dimension>"."""
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for solver, by_problem in results.items():
        runs = [(int(name.split("n=")[-1]), run) for name in by_problem for run in by_problem[name]]
        hits = np.sort([hit / n for n, run in runs for hit in run.hits])
        times = np.geomspace(1, max(run.budget / n for n, run in runs), 200)
        shares = hits.searchsorted(times, "right") / sum(run.target_count for _, run in runs)
        axes.semilogx(times, shares, label=solver, linewidth=2.6 if solver == OURS else 1.4)
    axes.set(xlabel="evaluations for each variable", ylabel="targets reached", title=title)
    axes.set(xmargin=0, ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", frameon=False)
    figure.savefig(path, dpi=110)
