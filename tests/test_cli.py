"""The command line, run as people run it."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

import hybridcg
from hybridcg import study
from hybridcg._cli import main

COMMAND = [sys.executable, "-m", "hybridcg"]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and terminals")

MODEL = """\
import atexit, itertools, os, pathlib, sys, time
from neighbour import CENTRE
calls = itertools.count(1)
def bowl(x):
    return sum((x - CENTRE) ** 2)
def slope(x):
    return 2 * (x - CENTRE)
def both(x):
    return bowl(x), slope(x)
def breaks(x):
    return bowl(x) if next(calls) < 4 else 1 / 0
def quits(x):
    sys.exit(0)
def undefined(x):
    return float("nan")
def chatty(x):
    print("from Python")
    os.write(1, b"from below")
    atexit.register(print, "at exit")
    return bowl(x)
def stall():
    for _ in range(1200):  # one long sleep can miss a signal that comes just before it
        time.sleep(0.05)
def slow(x):
    if next(calls) == 5:
        pathlib.Path("stalled").touch()
        stall()
    return bowl(x)
def stalls_once(x):
    if next(calls) == 120 and os.path.exists("stall"):
        os.rename("stall", "stalled")
        stall()
    return bowl(x)
from hybridcg import Choice, Integer, Real
SPACE = {"rate": Real(1e-6, 1, log=True), "depth": Integer(1, 5), "f": Choice([abs, max, "x"])}
def named(p):
    return (p["rate"] / 1e-3 - 1) ** 2 + abs(p["depth"] - 2) + (p["f"] is not max)
"""
OWN_STUDY = "study --problems lib/model.py:stalls_once -n 2 --region -5,5 --f-min 0 --runs 30"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/model.py").write_text(MODEL)
    (tmp_path / "lib/neighbour.py").write_text("CENTRE = -1.5\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(line):
    return subprocess.run([*COMMAND, *line.split()], capture_output=True, text=True, timeout=120)


def solve(line, status=0):
    done = run(f"solve {line} --json")
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def signal_when(line, is_ready, number):
    process = subprocess.Popen(
        [*COMMAND, *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background ignores SIGINT, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        deadline = time.monotonic() + 60
        while not is_ready():
            assert process.poll() is None, process.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.02)
        process.send_signal(number)
        output, errors = process.communicate(timeout=15)
    finally:
        process.kill()
    return process.returncode, output, errors


def test_version():
    assert run("--version").stdout == f"hybridcg {hybridcg.__version__}\n"


def test_problems_are_listed(capsys):
    assert main(["problems"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[1:]] == hybridcg.problems.names()
    assert main(["problems", "--json"]) == 0
    listing = {row["name"]: row for row in json.loads(capsys.readouterr().out)}
    assert listing["branin"]["region"] == [[-5, 10], [0, 15]]


def test_a_built_in_gives_the_run_that_python_gives():
    answer = solve("rastrigin -n 3 --max-evals 2e3 --seed 4 --gradient")
    problem = hybridcg.problems.get("rastrigin", 3)
    result = hybridcg.minimize(problem, max_evals=2000, rng=4, jac=True)
    assert (answer["x"], answer["njev"]) == (result.x.tolist(), result.njev)


def test_the_printed_seed_repeats_the_run():
    first = solve("shubert --max-evals 300")
    assert solve(f"shubert --max-evals 300 --seed {first['seed']}") == first


def test_text_shows_the_lowest_minima(capsys):
    assert main(["solve", "six_hump_camel", "--seed", "0", "--max-evals", "5e3"]) == 0
    output = capsys.readouterr().out
    assert "f       -1.03162845" in output
    assert "-0.21546" in output.partition("Lowest minima")[2]


@pytest.mark.parametrize(
    "words",
    [
        "sphere -n 2 --bounds -5,-1",
        "--bounds -5 -1 sphere -n 2",
        "sphere --bounds=-5,-1 -5:-1",
        "sphere --bounds -5,-1 --bounds -.5e1,-1",
        "sphere --bounds [(-5,-1), (None,-1)] --x0 -2 -3",
        "sphere --bounds -inf,-1 --x0 -1.2,-4 --local",
        "--gradient sphere -n 2 --bounds -5,-1 --region -3,-2",
    ],
)
def test_negative_numbers_as_people_type_them(words, capsys):
    assert main(["solve", *words.split(), "--seed", "0"]) == 0
    assert "x       -1, -1\n" in capsys.readouterr().out


@pytest.mark.parametrize("objective", ["bowl --gradient slope", "both --gradient"])
def test_a_file_imports_its_neighbours_and_gives_a_gradient(objective):
    answer = solve(f"lib/model.py:{objective} --local --x0 -1.2,1")
    assert answer["x"] == pytest.approx([-1.5, -1.5])
    assert answer["njev"] > 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_under_an_awkward_name(folder, encoding):
    source = "# café\r\ndef f(x):\r\n    return (x[0] - 2) ** 2\r\n"
    (folder / "lib/json.py").write_bytes(source.encode(encoding))
    assert solve("lib/json.py:f --x0 0 --local")["x"] == pytest.approx([2])


def test_workers_give_the_run_of_their_concurrency():
    command = "lib/model.py:bowl --x0 0,0 --max-evals 80 --seed 1"
    alone = solve(f"{command} --concurrency 2")
    shared = solve(f"{command} --workers 2 --concurrency auto")
    assert (shared["x"], shared["nfev"]) == (alone["x"], 80)
    assert alone["x"] == pytest.approx([-1.5, -1.5], abs=1e-4)


def test_prints_do_not_corrupt_json():
    assert solve("lib/model.py:chatty --x0 0,0 --max-evals 20")["nfev"] == 20


def test_failures_exit_with_1_and_strict_json():
    answer = solve("lib/model.py:undefined --x0 0 --max-evals 20", status=1)
    assert (answer["fun"], answer["status"]) == (None, "NO_FINITE_VALUE")
    assert not solve("sphere --target -1e-3 --max-evals 50", status=1)["success"]


def test_an_exception_gives_its_place_and_the_best_point():
    done = run("solve lib/model.py:breaks --x0 0,0")
    place = f"{os.path.join('lib', 'model.py')}, line 11"
    assert done.stderr == f"hybridcg: error: {place}: ZeroDivisionError: division by zero\n"
    assert "best point so far" in done.stdout
    assert done.returncode == 1


def test_an_objective_that_exits_is_no_success():
    done = run("solve lib/model.py:quits --x0 0")
    assert (done.returncode, "line 13: SystemExit" in done.stderr) == (1, True)


def test_a_syntax_error_gives_its_line(folder):
    (folder / "bad.py").write_text("x = 1\ndef f(:\n")
    assert run("solve bad.py:f --x0 0").stderr.startswith("hybridcg: error: bad.py, line 2: Syntax")


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        ("solve", "FILE.py:FUNCTION"),
        ("solve rosenbrok", "did you mean 'rosenbrock'"),
        ("solve booth -n 3", "n = 2"),
        ("solve sphere --bounds -5", "LOW,HIGH"),
        ("solve sphere --bounds 5,-5", "swap"),
        ("solve sphere -n 3 --x0 1,2", "--x0 is for 2 variables"),
        ("solve sphere --max-evals 0", "--max-evals must be at least 1"),
        ("solve sphere --max-evals 1.5", "whole number"),
        ("solve sphere --local", "--x0"),
        ("solve sphere --method fr", "--local"),
        ("solve sphere --resume absent", "'absent'"),
        ("solve sphere --colour", "--colour"),
        ("solve absent.py:f --x0 0", "absent.py"),
        ("solve lib/model.py --x0 0", "FILE.py:FUNCTION"),
        ("study --methods hstfrr", "did you mean 'hstfr'"),
        ("study --problems sphere:x", "name:n"),
        ("study --problems sphere -n 3", "NAME:N"),
        ("study --runs 0", "at least 1"),
        ("study --quick -o lib", "not a study"),
    ],
)
def test_a_mistake_gets_one_line(words, hint, capsys):
    assert main(words.split()) == 2
    output, errors = capsys.readouterr()
    assert (output, errors.count("\n")) == ("", 1)
    assert hint in errors


def test_checkpoint_and_resume():
    first = solve("rastrigin --max-evals 300 --seed 0 --checkpoint run.hcg")
    second = solve("rastrigin --max-evals 900 --resume run.hcg --checkpoint run.hcg")
    assert second["fun"] <= first["fun"]
    assert hybridcg.load("run.hcg").history[0]["nfev"] == 1
    assert (first["nfev"], second["nfev"], second["seed"]) == (300, 900, None)


@posix_only
def test_ctrl_c_prints_the_best_point(folder):
    line = "solve lib/model.py:slow --x0 0,0 --json"
    status, output, errors = signal_when(line, (folder / "stalled").exists, signal.SIGINT)
    assert (status, errors) == (130, "hybridcg: interrupted\n")
    assert json.loads(output)["status"] == "INTERRUPTED"
    assert json.loads(output)["fun"] <= 4.5


@posix_only
def test_progress_shows_on_a_terminal():
    import termios

    pytest.importorskip("tqdm")
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    try:
        subprocess.run([*COMMAND, "solve", "booth"], stderr=terminal, check=True, timeout=60)
        os.set_blocking(screen, False)
        assert b"evals" in os.read(screen, 10_000)
    finally:
        os.close(screen)
        os.close(terminal)


def counts(path):
    return [line.rsplit(",", 2)[0] for line in path.read_text().splitlines()]


@posix_only
@pytest.mark.filterwarnings("ignore:the figures need matplotlib")
@pytest.mark.parametrize(("name", "expected"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_study_continues_to_the_same_counts(folder, monkeypatch, name, expected):
    # Drawing would take longer than the study.
    (folder / "lib/model.py").write_text(MODEL + "sys.modules['matplotlib'] = None\n")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    line = f"{OWN_STUDY} --methods auto"
    (folder / "stall").touch()
    status, _, errors = signal_when(line, (folder / "stalled").exists, getattr(signal, name))
    assert (status, "Traceback" in errors) == (expected, False)
    kept = (folder / "study/runs.csv").read_text()
    assert 1 < kept.count("\n") < 31
    assert "problems solved" in run(line).stdout
    assert (folder / "study/runs.csv").read_text().startswith(kept)

    problem = study.Problem(lambda x: sum((x + 1.5) ** 2), "stalls_once", [(-5, 5)] * 2, 0)
    study.run("whole", problems=[problem], methods=["auto"], runs=30, progress=False)
    assert counts(folder / "study/runs.csv") == counts(folder / "whole/runs.csv")


@posix_only
def test_ctrl_c_does_not_wait_for_a_long_compiled_run(folder):
    line = "study --problems rosenbrock:20000 --methods hstfr --runs 1"
    status, _, errors = signal_when(line, (folder / "study/runs.csv").exists, signal.SIGINT)
    assert (status, errors.count("\n")) == (130, 1)


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_worker_processes_end_with_the_study(folder, name):
    # They hold its output open, so this times out if one is left.
    line = "study --problems lib/model.py:slow -n 2 --region -5,5 --f-min 0 --workers 2"
    _, _, errors = signal_when(line, (folder / "stalled").exists, getattr(signal, name))
    assert "Traceback" not in errors


def test_an_exception_in_a_worker_process_gives_its_place(folder):
    line = "study --problems lib/model.py:breaks -n 2 --region -5,5 --f-min 0 --workers 2"
    done = run(line)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "model.py, line 11: ZeroDivisionError" in done.stderr


def test_named_variables_come_from_the_file():
    line = "lib/model.py:named --space SPACE --seed 0 --workers 2 --checkpoint run --max-evals"
    solve(f"{line} 30")
    result = solve(f"{line} 400 --resume run")
    assert result["params"] == {"rate": pytest.approx(1e-3), "depth": 2, "f": "max"}
    assert "\n        depth = 2\n        f = max\n" in run(f"solve {line} 400 --resume run").stdout
    assert "did you mean" in run("solve lib/model.py:named --space SPACEs").stderr
    assert "drop --bounds" in run("solve lib/model.py:named --space SPACE --bounds 0,1").stderr
