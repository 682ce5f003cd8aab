"""A study from Python: its runs, its workers and its folder."""

import csv
import json
import multiprocessing
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest

from hybridcg import minimize, problems, study
from hybridcg.study import _folder, _run

SAMPLE = Path(__file__).parent / "data/study-v1"

pytestmark = pytest.mark.filterwarnings("ignore:the figures need matplotlib")


@pytest.fixture(autouse=True)
def no_figures(request, monkeypatch):
    """Drawing takes longer than these studies do."""
    if request.node.name != "test_figures_are_written":
        monkeypatch.setitem(sys.modules, "matplotlib", None)


def bowl(name="bowl", centre=0.0):
    return study.Problem(lambda x: (x - centre) @ (x - centre), name, [(-1, 2)] * 2, 0)


def small(folder, **changes):
    settings = {"problems": ["shekel5", bowl()], "methods": ["hstfr", "auto"], "runs": 2}
    return study.run(folder, **{"progress": False, **settings, **changes})


def counts(report):
    return [{**run, "seconds": None} for run in report.runs]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_defaults_are_the_papers_experiment():
    settings = _run._read_settings(None, None, None, quick=False)
    assert (len(settings.methods), len(settings.problems), settings.runs) == (6, 46, 51)


def test_each_run_is_a_plain_seeded_solve(tmp_path):
    problem = problems.get("shekel5")
    for run in small(tmp_path, problems=[problem], runs=4).runs:
        target = problem.f_min + 1e-6
        result = minimize(
            problem, method=run["method"], max_evals=40_000, target=target, rng=run["seed"]
        )
        assert (run["nit"], run["nfev"], run["fun"]) == (result.nit, result.nfev, result.fun)
        assert run["solved"] == (result.fun <= target)


def test_an_unreachable_minimum_uses_the_budget_and_is_not_solved(tmp_path):
    booth = problems.get("booth")
    report = small(tmp_path, problems=study.Problem(booth, "booth", booth.region, -1), runs=1)
    assert [(run["nfev"], run["solved"]) for run in report.runs] == [(20_000, False)] * 2
    assert str(report).count(" 0.0%") == 8


def test_problems_by_name_and_by_object(tmp_path):
    def own(x):
        return x @ x

    own.name, own.region, own.f_min = "own", [(-1, 1)], 0
    chosen = ["Sphere", "ackley:2", problems.get("sphere").shifted(rng=0), own]
    report = small(tmp_path, problems=chosen, methods="auto", runs=1)
    assert [(row["problem"], row["n"]) for row in report.summary] == [
        *(("sphere", n) for n in (10, 30, 80, 100)),
        ("ackley", 2),
        ("sphere shifted", 10),
        ("own", 1),
    ]


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({"problems": [abs]}, "study.Problem"),
        ({"problems": ["booth", "booth"]}, "twice"),
        ({"problems": ["lennard_jones:150"]}, "no known f_min"),
        ({"problems": [study.Problem(lambda x: None, "a", [(0, 1)], 0)]}, "returned None"),
        ({"methods": []}, "empty"),
        ({"workers": "many"}, "executor"),
        ({"runs": 10**9}, "limit"),
    ],
)
def test_a_mistake_is_found_before_anything_is_written(tmp_path, changes, hint):
    with pytest.raises((TypeError, ValueError), match=hint):
        small(tmp_path / "study", **changes)
    assert not contents(tmp_path)


def test_counts_do_not_depend_on_the_workers(tmp_path):
    pytest.importorskip("cloudpickle")
    expected = counts(small(tmp_path / "one", workers=1))
    assert counts(small(tmp_path / "default")) == expected
    assert counts(small(tmp_path / "two", workers=2)) == expected
    with ThreadPoolExecutor(3) as threads:
        assert counts(small(tmp_path / "threads", workers=threads)) == expected
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        assert counts(small(tmp_path / "processes", workers=processes)) == expected
        assert processes.submit(abs, -1).result() == 1  # still the caller's to use


def test_a_dask_client_gives_the_same_counts(tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        report = small(tmp_path / "dask", workers=client)
    assert counts(report) == counts(small(tmp_path / "here"))


def test_figures_are_written(tmp_path):
    pytest.importorskip("matplotlib")
    small(tmp_path, problems=[bowl(r"$\bad{$")])
    assert [path.read_bytes()[1:4] for path in tmp_path.glob("figure*")] == [b"PNG"] * 5


def test_without_matplotlib_there_are_tables_and_a_hint(tmp_path):
    with pytest.warns(UserWarning, match="pip install matplotlib"):
        small(tmp_path)
    assert set(contents(tmp_path)) == {"study.json", "runs.csv", "summary.csv", "summary.md"}


def test_progress_counts_the_runs(tmp_path, capsys):
    small(tmp_path, progress=True)
    assert capsys.readouterr().err.endswith("8 of 8 runs\n")


def test_a_row_torn_at_any_byte_is_run_again(tmp_path):
    chosen = {"problems": [bowl('é,"x')], "methods": ["auto"]}
    whole = small(tmp_path, **chosen)
    data = (tmp_path / "runs.csv").read_bytes()
    for end in range(data.rindex(b"\n", 0, -1), len(data)):
        (tmp_path / "runs.csv").write_bytes(data[:end])
        report = small(tmp_path, **chosen)
        assert counts(report) == counts(whole)
        assert report.runs[0] == whole.runs[0]  # even its time, so it was not run again
    assert not list(tmp_path.glob("runs-edited*"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_runs_saved_by_a_spreadsheet_continue_and_the_notes_are_kept(tmp_path, encoding):
    chosen = {"problems": [bowl("café")]}
    whole = small(tmp_path, **chosen)
    header, *rows, _ = (tmp_path / "runs.csv").read_text("utf-8").splitlines()
    text = "\r\n".join([f"{header},note", *(f"{row},mine" for row in reversed(rows)), ",,,"])
    saved = text.replace(",", ";").replace(".", ",").encode(encoding)
    (tmp_path / "runs.csv").write_bytes(saved)
    report = small(tmp_path, **chosen)
    assert (report.runs[:-1], counts(report)) == (whole.runs[:-1], counts(whole))
    assert (tmp_path / "runs-edited-1.csv").read_bytes() == saved


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({"runs": 3}, "runs = 2, not 3"),
        ({"methods": ["auto"]}, "methods"),
        ({"problems": ["shekel7", bowl()]}, "'shekel5'"),
        ({"problems": ["shekel5", bowl(centre=0.1)]}, "another function for 'bowl'"),
    ],
)
def test_other_settings_are_refused(tmp_path, changes, hint):
    small(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=hint):
        small(tmp_path, **changes)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "old", "new", "hint"),
    [
        ("study.json", '"version": 1', '"version": 2', "upgrade"),
        ("study.json", "hybridcg-study", "other", "not a hybridcg study"),
        ("study.json", "{", "", "damaged"),
        ("runs.csv", "instance", "address", "not a study's runs"),
        ("runs.csv", "hstfr,0", "hstfr,7", "line 2: .* not a run of this study"),
        ("runs.csv", "hstfr,1", "hstfr,0", "line 3: it repeats"),
        ("runs.csv", "hstfr,0", "hstfr,1.5", "line 2: seed is '1.5'"),
    ],
)
def test_damaged_files_are_refused(tmp_path, name, old, new, hint):
    small(tmp_path)
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new, 1))
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=hint):
        small(tmp_path)
    assert contents(tmp_path) == before


def test_a_foreign_file_is_left_alone(tmp_path):
    (tmp_path / "summary.md").write_text("mine")
    for folder in (tmp_path, tmp_path / "summary.md"):
        with pytest.raises(FileExistsError, match=r"summary\.md"):
            small(folder)
    assert contents(tmp_path) == {"summary.md": b"mine"}


@pytest.mark.skipif(sys.platform == "win32", reason="the lock needs POSIX")
def test_a_running_study_keeps_its_folder(tmp_path):
    small(tmp_path)
    with _folder._locked(tmp_path / "study.json"), pytest.raises(FileExistsError, match="running"):
        small(tmp_path)


def test_names_stay_text_and_come_back(tmp_path):
    names = ["=1+1", "-2", " @a", "b;=c", "'=1+1", 'a|b\n"c"', "<b>*x*</b>", "名前"]
    chosen = {"problems": [bowl(name) for name in names], "methods": "auto", "runs": 1}
    first = small(tmp_path, **chosen)
    assert small(tmp_path, **chosen).runs == first.runs
    assert [run["problem"] for run in first.runs] == names
    for table in ("runs.csv", "summary.csv"):
        rows = csv.DictReader((tmp_path / table).read_text("utf-8").splitlines())
        cells = [row["problem"] for row in rows]
        assert cells == ["'=1+1", "'-2", "'@a", "b;'=c", "'=1+1", 'a|b "c"', *names[-2:]]
    lines = (tmp_path / "summary.md").read_text("utf-8").splitlines()[-len(names) - 2 :]
    assert {line.replace(r"\|", "").count("|") for line in lines} == {12}
    assert lines[-2].startswith(r"| \<b\>\*x\*\</b\> |")


def test_format_version_1_is_read(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "study")
    report = small(folder, problems=["shekel5", bowl("=bowl, «1|2»")])
    saved = list(csv.DictReader((SAMPLE / "runs.csv").read_text("utf-8").splitlines()))
    assert json.loads((SAMPLE / "study.json").read_text())["version"] == 1
    for column in ("seed", "nit", "nfev", "fun", "seconds", "solved"):
        assert [run[column] for run in report.runs] == [float(row[column]) for row in saved]


@pytest.mark.parametrize("typed", ['"20,000"', "20.000", "20\xa0000", "20'000", '"20.000,00"'])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_count_may_have_its_digits_grouped(tmp_path, typed, encoding):
    booth = problems.get("booth")
    chosen = {"problems": study.Problem(booth, "booth", booth.region, -1), "runs": 1}
    whole = small(tmp_path, **chosen)
    text = (tmp_path / "runs.csv").read_text("utf-8")
    assert ",20000," in text
    (tmp_path / "runs.csv").write_bytes(text.replace(",20000,", f",{typed},").encode(encoding))
    assert small(tmp_path, **chosen).runs == whole.runs
