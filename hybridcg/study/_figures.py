"""The paper's Figures 1 to 5. They name only methods, so no user's text reaches matplotlib."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from hybridcg.study import _folder, _measures
from hybridcg.study._report import Report

_PROFILES = {
    "figure1-worst.png": {"nit_worst": "Worst iterations", "nfev_worst": "Worst evaluations"},
    "figure2-best.png": {"nit_best": "Best iterations", "nfev_best": "Best evaluations"},
    "figure3-time.png": {"seconds_mean": "Mean CPU time"},
    "figure4-mean.png": {"nit_mean": "Mean iterations", "nfev_mean": "Mean evaluations"},
}
# Okabe and Ito's colours, which stay apart under colour blindness; the dashes do so in grey.
_LINES = {
    "auto": ("#000000", (1, 0)),
    "hstmxhz": ("#D55E00", (6, 1.5)),
    "hstmhz": ("#0072B2", (4, 1.2, 1, 1.2)),
    "hsthz": ("#009E73", (1, 1)),
    "hsths": ("#CC79A7", (2.5, 2.5)),
    "hstfr": ("#E69F00", (4, 1, 1, 1, 1, 1)),
}
_BARS = {
    "problems_every_run": ("failed at least once", "#56B4E9", "//"),
    "problems_solved": ("not solved (half of the runs or more failed)", "#0072B2", ""),
    "problems_any_run": ("failed every run", "#E69F00", ".."),
}
_PAPER_GREATEST_FACTOR = 60


def write_figures(report: Report) -> None:
    for name, titles in _PROFILES.items():
        _save(profile_figure(report, titles), report, name)
    _save(failure_figure(report), report, "figure5-failures.png")


def _save(figure: Figure, report: Report, name: str) -> None:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    _folder.replace(report.folder / name, image.getvalue())


def profile_figure(report: Report, titles: dict[str, str]) -> Figure:
    # A bare Figure needs no display and leaves pyplot's state alone.
    figure = Figure(figsize=(2.4 + 4.4 * len(titles), 4.2), layout="constrained")
    panels = figure.subplots(1, len(titles), sharey=True, squeeze=False)[0]
    for ax, (measure, title) in zip(panels, titles.items(), strict=True):
        _draw_profiles(ax, report, measure)
        ax.set_title(title)
    panels[0].set_ylabel("ρ(τ): problems solved within τ")
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right center", handlelength=3.5, frameon=False)
    return figure


def _draw_profiles(ax: Axes, report: Report, measure: str) -> None:
    ratios = _measures.ratios(report.summary, measure)
    steps = np.concatenate([[1.0], *ratios.values()])
    steps = np.unique(steps[np.isfinite(steps)])
    # Past the last step, so that each curve ends at the share of problems solved.
    end = max(_PAPER_GREATEST_FACTOR, 1.3 * steps[-1])
    factors = np.append(steps, end)
    for method, method_ratios in ratios.items():
        colour, dashes = _LINES[method]
        shares = _measures.profile(method_ratios, factors)
        ax.step(factors, shares, where="post", color=colour, dashes=dashes, lw=1.8, label=method)
    ax.set_xscale("log")
    leading = (1, 2, 5) if end <= 1000 else (1,)
    ticks = [digit * 10**power for power in range(int(np.log10(end)) + 1) for digit in leading]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(1, end), ylim=(-0.02, 1.02), xlabel="τ: cost as a multiple of the best method's")
    ax.grid(alpha=0.25)


def failure_figure(report: Report) -> Figure:
    figure = Figure(figsize=(8.5, 4.4), layout="constrained")
    ax = figure.subplots()
    places = np.arange(len(report.shares))
    for offset, (rule, (label, colour, hatch)) in enumerate(_BARS.items(), -1):
        failed = [100 * (1 - row[rule]) for row in report.shares]
        bars = ax.bar(places + 0.28 * offset, failed, 0.26, label=label, color=colour, hatch=hatch)
        ax.bar_label(bars, fmt="%.0f", padding=2)
    ax.set_xticks(places, [row["method"] for row in report.shares])
    ax.set(title="Failures", xlabel="method", ylabel="problems (%)")
    ax.set_ylim(0, max(10, 1.08 * ax.get_ylim()[1]))
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
