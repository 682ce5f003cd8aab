"""The measures and the profiles, on numbers small enough to check by hand."""

from math import inf
from pathlib import Path

import numpy as np
import pytest

from hybridcg.study import Report, _measures
from hybridcg.study._runs_file import Run

# The evaluations of each run, by problem and method. A negative count is a failed run.
EVALUATIONS = {
    (1, "auto"): [10, 20, 30],
    (1, "hstfr"): [40, 40, 40],
    (2, "auto"): [50, 98, -2],
    (2, "hstfr"): [10, 10, 10],
    (3, "auto"): [7, 7, 7],
    (3, "hstfr"): [1, -2, -2],
    (4, "auto"): [-9, -9, -9],
    (4, "hstfr"): [-9, -9, -9],
}
SUMMARY = _measures.summarize(
    [
        Run(instance, "p", 2, method, seed, 0, abs(count), 0.0, abs(count) / 100, count > 0)
        for (instance, method), counts in EVALUATIONS.items()
        for seed, count in enumerate(counts)
    ]
)


def test_a_failure_counts_in_the_mean_but_is_never_the_best():
    row = SUMMARY[2]
    assert (row["nfev_worst"], row["nfev_best"], row["nfev_mean"]) == (98, 50, 50)
    assert row["seconds_mean"] == pytest.approx(0.5)
    assert SUMMARY[-1]["nfev_best"] is None


def test_shares_under_each_rule():
    auto, hstfr = (list(row.values())[1:] for row in _measures.shares(SUMMARY))
    assert auto == pytest.approx([8 / 12, 3 / 4, 2 / 4, 3 / 4])
    assert hstfr == pytest.approx([7 / 12, 2 / 4, 2 / 4, 3 / 4])


def test_exactly_half_is_not_solved():
    assert [_measures.RULES["problems_solved"](k, 4) for k in (2, 3)] == [False, True]


def test_ratios_are_to_the_best_method_that_solved_the_problem():
    ratios = _measures.ratios(SUMMARY, "nfev_mean")
    assert ratios["auto"].tolist() == [1, 5, 1, inf]
    assert ratios["hstfr"].tolist() == [2, 1, inf, inf]


def test_a_cost_of_zero_is_a_tie():
    assert _measures.ratios(SUMMARY, "nit_best")["hstfr"].tolist() == [1, 1, inf, inf]


def test_a_profile_steps_up_at_each_ratio():
    shares = _measures.profile(np.array([1, 5, 1, inf]), np.array([1, 4.99, 5, 1e9]))
    assert shares.tolist() == [0.5, 0.5, 0.75, 0.75]


def test_the_figures_draw_these_numbers():
    pytest.importorskip("matplotlib")
    from hybridcg.study import _figures

    report = Report(Path(), [], SUMMARY, _measures.shares(SUMMARY))
    auto, hstfr = _figures.profile_figure(report, {"nfev_mean": ""}).axes[0].lines
    assert auto.get_xydata().tolist() == [[1, 0.5], [2, 0.5], [5, 0.75], [60, 0.75]]
    assert hstfr.get_ydata().tolist() == [0.25, 0.5, 0.5, 0.5]
    bars = _figures.failure_figure(report).axes[0].patches
    assert [bar.get_height() for bar in bars] == [50, 50, 25, 50, 25, 25]
