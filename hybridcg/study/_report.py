"""The outcome of a study, and its tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hybridcg.study import _folder
from hybridcg.study._text import csv_lines, markdown_table, markdown_text

_SHARES = {
    "runs_solved": "runs solved",
    "problems_solved": "problems solved",
    "problems_every_run": "in every run",
    "problems_any_run": "in any run",
}
_MEASURES = {
    "nit_worst": "iterations, worst",
    "nit_best": "best",
    "nit_mean": "mean",
    "nfev_worst": "evaluations, worst",
    "nfev_best": "best",
    "nfev_mean": "mean",
}
_RULE = "A method solves a problem when more than half of its runs reach f_min + 1e-6."


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The outcome of `run`. Printing it gives the short table.

    Each table is a list of dicts, which `pandas.DataFrame` takes as it is.

    Attributes
    ----------
    folder : pathlib.Path
        Where the files are.
    runs
        One row for each run, as in runs.csv.
    summary
        One row for each problem and method, with the seven measures, as in summary.csv.
    shares
        One row for each method: the shares of runs and of problems solved, from 0 to 1.

    Examples
    --------
    >>> import tempfile
    >>> from hybridcg import study
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = study.run(folder, problems="booth", methods="auto", runs=2, progress=False)
    >>> [(row["seed"], row["solved"]) for row in report.runs]
    [(0, True), (1, True)]
    """

    folder: Path
    runs: list[dict[str, Any]]
    summary: list[dict[str, Any]]
    shares: list[dict[str, Any]]

    def __repr__(self) -> str:
        header = ["method", *_SHARES.values()]
        lines = [
            row[0].ljust(8)
            + "".join(
                cell.rjust(len(title) + 2) for cell, title in zip(row[1:], header[1:], strict=True)
            )
            for row in (header, *_share_rows(self))
        ]
        return "\n".join([_size(self), "", *lines, "", _RULE])


def write_tables(report: Report) -> None:
    rows = [list(report.summary[0]), *(list(row.values()) for row in report.summary)]
    _folder.replace(report.folder / "summary.csv", csv_lines(rows).encode())
    _folder.replace(report.folder / "summary.md", _markdown(report).encode())


def _size(report: Report) -> str:
    methods, problems = len(report.shares), report.summary[-1]["instance"]
    return f"methods: {methods}, problems: {problems}, runs of each: {report.summary[0]['runs']}"


def _share_rows(report: Report) -> list[list[str]]:
    return [[row["method"], *(_percent(row[name]) for name in _SHARES)] for row in report.shares]


def _percent(share: float) -> str:
    # One failure among thousands of runs must not round to 100%.
    return f"{min(share, 0.999) if share < 1 else share:.1%}"


def _markdown(report: Report) -> str:
    measures = [
        [
            markdown_text(row["problem"]),
            row["method"],
            str(row["n"]),
            f"{row['runs_solved']}/{row['runs']}",
            *("–" if row[name] is None else f"{row[name]:,.0f}" for name in _MEASURES),
            f"{1000 * row['seconds_mean']:,.3f}",
        ]
        for row in report.summary
    ]
    header = ["problem", "method", "n", "runs solved", *_MEASURES.values(), "mean CPU ms"]
    return "\n".join(
        [
            f"# Study\n\n{_size(report).capitalize()}. {_RULE}\n",
            markdown_table(["method", *_SHARES.values()], _share_rows(report), left=1),
            "## By problem\n\nWorst and mean are over all runs, best over the solved ones.\n",
            markdown_table(header, measures, left=2),
        ]
    )
