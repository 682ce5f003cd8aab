"""Takes a study from its arguments to its report."""

import os
import warnings
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import hybridcg
from hybridcg._inputs.options import read_count, read_flag, read_method
from hybridcg.problems import paper_suite
from hybridcg.study import _folder, _measures, _progress, _workers
from hybridcg.study._problems import read_problems
from hybridcg.study._report import Report, write_tables
from hybridcg.study._runs_file import Run
from hybridcg.study._settings import Settings
from hybridcg.study._trial import Trial

_METHODS = ("hstmxhz", "hstmhz", "hsthz", "hsths", "hstfr", "auto")
_PAPER_RUNS = 51
_QUICK_RUNS = 3
_QUICK_GREATEST_N = 10
_MOST_RUNS_IN_ALL = 10**7  # each one is held in memory


def run(
    folder: str | os.PathLike[str],
    *,
    problems: Any = None,
    methods: str | Iterable[str] | None = None,
    runs: int | None = None,
    quick: bool = False,
    workers: Any = None,
    progress: bool = True,
) -> Report:
    """Run each method on each problem with each seed, and write the tables and figures.

    A run ends at ``f_min + 1e-6`` or after 10,000·n evaluations, and estimates gradients from
    differences. Each is saved as it ends, so the same call continues an interrupted study.

    Parameters
    ----------
    folder : path
        A new or empty folder, or one that holds this same study.
    problems : sequence, optional
        By default the paper's 46 instances. Each item is a `Problem`, a built-in problem, any
        callable with ``name``, ``region`` and ``f_min``, or a string: ``"rosenbrock"`` (the
        paper's sizes), ``"rosenbrock:20"`` or ``"paper"`` (all 46).
    methods : sequence of str, optional
        Methods of `hybridcg.minimize`; by default the five hybrids and "auto".
    runs : int, optional
        Runs of each method on each problem, with seeds from 0 up; by default 51.
    quick : bool
        Change the defaults to 3 runs and the instances with n ≤ 10.
    workers : int, concurrent.futures.Executor or distributed.Client, optional
        By default compiled problems use every core, and Python functions run in this thread.
        A count (-1 for every core) also sends Python functions to processes.
    progress : bool
        Count the runs on standard error.

    Raises
    ------
    FileExistsError
        If the folder holds another study, or other files and no study.
    ValueError
        If its files are damaged or from a newer hybridcg. Either way they stay as they are.

    Examples
    --------
    >>> import tempfile
    >>> from hybridcg import study
    >>> bowl = study.Problem(lambda x: x @ x, name="bowl", region=[(-1, 2)] * 2, f_min=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = study.run(folder, problems=[bowl, "sphere:10"], runs=2, progress=False)
    >>> len(report.runs), report.summary[0]["problem"]
    (24, 'bowl')
    """
    settings = _read_settings(problems, methods, runs, read_flag(quick, "quick"))
    workers = _workers.read_workers(workers)
    progress = read_flag(progress, "progress")
    if not os.fspath(folder):
        raise ValueError("the folder's name is empty")
    path = Path(folder).expanduser().absolute()  # an objective may change the working directory
    with _folder.claimed(path, settings) as first_release:
        done = _folder.read_runs(path, settings)
        can_draw = find_spec("matplotlib") is not None
        if not can_draw:
            hint = "the figures need matplotlib: pip install matplotlib; writing the tables only"
            warnings.warn(hint, stacklevel=2)
        if trials := _trials_left(settings, done):
            if done and first_release != hybridcg.__version__:
                hint = f"hybridcg {first_release} began this study, and its runs may differ"
                warnings.warn(hint, stacklevel=2)
            _complete(path, trials, done, workers, progress)
        by_key = {run.key: run for run in done}
        ordered = [by_key[key] for key in settings.all_keys()]
        if trials:
            _folder.write_runs(path, ordered)
        return _report(path, ordered, can_draw)


def _read_settings(problems: Any, methods: Any, runs: Any, quick: bool) -> Settings:
    if problems is None:
        problems = [item for item in paper_suite() if not quick or item.n <= _QUICK_GREATEST_N]
    if methods is None:
        methods = _METHODS
    elif isinstance(methods, str):
        methods = [methods]
    names = list(dict.fromkeys(read_method(method, True)[0] for method in methods))
    if not names:
        raise ValueError("methods is empty")
    if runs is None:
        runs = _QUICK_RUNS if quick else _PAPER_RUNS
    settings = Settings(names, read_count(runs, "runs"), read_problems(problems))
    if (total := len(names) * settings.runs * len(settings.problems)) > _MOST_RUNS_IN_ALL:
        raise ValueError(f"this study has {total:,} runs; the limit is {_MOST_RUNS_IN_ALL:,}")
    return settings


def _trials_left(settings: Settings, done: list[Run]) -> list[Trial]:
    finished = {run.key for run in done}
    left = [
        Trial(instance, settings.problem(instance), method, seed)
        for instance, method, seed in settings.all_keys()
        if (instance, method, seed) not in finished
    ]
    # Seed by seed, so that cheap and costly runs mix and the time left can be estimated.
    return sorted(left, key=lambda trial: trial.seed)


def _complete(
    folder: Path, trials: list[Trial], done: list[Run], workers: Any, progress: bool
) -> None:
    with (
        _folder.appending(folder, done) as append,
        _progress.counter(len(done), len(done) + len(trials), progress) as count,
    ):

        def keep(run: Run) -> None:
            append(run)
            count()

        _workers.spread(trials, workers, keep)


def _report(folder: Path, runs: list[Run], can_draw: bool) -> Report:
    summary = _measures.summarize(runs)
    report = Report(folder, [run._asdict() for run in runs], summary, _measures.shares(summary))
    write_tables(report)
    if can_draw:
        from hybridcg.study._figures import write_figures

        write_figures(report)
    return report
