"""Saved results, checkpoints and resuming."""

import io
import json
import pickle
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import (
    START,
    Recorder,
    assert_same_run,
    every_driver,
    four_wells,
    rosenbrock,
    run_python,
    start_python,
)

import hybridcg
from hybridcg import Status

DATA = Path(__file__).parent / "data"
BOX = [(-2, 2)] * 2


@pytest.fixture
def result():
    return hybridcg.minimize(four_wells, bounds=BOX, rng=0, max_evals=1500)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.hcg"


def assert_same_result(first, second):
    assert_same_run(first, second)
    assert repr(first) == repr(second)
    np.testing.assert_array_equal(first.history, second.history)
    np.testing.assert_equal(
        *([(m.x, m.fun, m.converged) for m in r.minima] for r in (first, second))
    )


def test_a_result_survives_pickle_and_file(result, path):
    result.save(path)
    continued = hybridcg.minimize(four_wells, bounds=BOX, resume=result, max_evals=2000)
    for copy in (pickle.loads(pickle.dumps(result)), hybridcg.load(path)):
        assert_same_result(copy, result)
        assert_same_result(
            hybridcg.minimize(four_wells, bounds=BOX, resume=copy, max_evals=2000), continued
        )
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_failure_can_be_saved(value, path):
    hybridcg.minimize(lambda x: value, START, max_evals=5).save(path)
    np.testing.assert_equal(hybridcg.load(path).fun, value)


@pytest.mark.parametrize("name", ["result-v1.hcg", "result-v1.pickle"])
def test_format_version_1_opens(name):
    file = DATA / name
    saved = hybridcg.load(file) if file.suffix == ".hcg" else pickle.loads(file.read_bytes())
    assert (saved.nfev, saved.status, saved.success) == (1500, Status.MAX_EVALS, True)
    assert saved.fun == four_wells(saved.x) == saved.history["fun"][-1]
    np.testing.assert_allclose(
        np.abs([minimum.x for minimum in saved.minima]), np.ones((4, 2)), 1e-6
    )
    assert hybridcg.minimize(four_wells, bounds=BOX, resume=saved, max_evals=1600).nfev == 1600


@every_driver
def test_resuming_keeps_the_counts_and_history(solve):
    first = solve(rosenbrock, START, max_evals=30)
    recorder = Recorder(rosenbrock)
    second = solve(recorder, START, max_evals=90, resume=first)
    assert (second.nfev, recorder.calls) == (90, 60)
    assert second.fun < first.fun
    assert second.nit > first.nit
    np.testing.assert_array_equal(second.history[: len(first.history)], first.history)
    spent = solve(recorder, START, max_evals=90, resume=second)
    assert (spent.fun, spent.status, recorder.calls) == (second.fun, Status.MAX_EVALS, 60)


def test_resuming_keeps_the_minima_and_the_random_state(result):
    runs = [Recorder(four_wells) for _ in range(2)]
    for seed, recorder in enumerate(runs):
        resumed = hybridcg.minimize(recorder, bounds=BOX, resume=result, max_evals=1600, rng=seed)
        assert len(resumed.minima) == len(result.minima) == 4
    np.testing.assert_array_equal(runs[0].points, runs[1].points)
    assert len(hybridcg.minimize(four_wells, bounds=BOX, resume=result).minima) == 4


def test_resuming_within_other_bounds(result):
    half = [sorted([0, 2 * np.sign(result.x[0])]), (-2, 2)]
    assert len(hybridcg.minimize(four_wells, bounds=half, resume=result).minima) == 2
    with pytest.raises(ValueError, match=r"resume\.x\[0\].*outside"):
        hybridcg.minimize(four_wells, bounds=[(5, 6)] * 2, resume=result)


def test_a_killed_run_continues_from_its_checkpoint(path):
    code = """
        import sys, hybridcg
        problem = hybridcg.problems.get("shekel5")
        hybridcg.minimize(lambda x: problem(x), bounds=problem.region, rng=0, max_time=100,
                          checkpoint=sys.argv[1])
    """
    with start_python(code, path) as process:
        try:
            # Every read, whenever it falls, must see a whole file.
            while not path.exists() or len(hybridcg.load(path).minima) < 2:
                assert process.poll() is None
                time.sleep(0.005)
        finally:
            process.kill()
    saved, problem = hybridcg.load(path), hybridcg.problems.get("shekel5")
    assert (saved.status, saved.success, saved.fun) == (Status.RUNNING, False, problem(saved.x))
    result = hybridcg.minimize(problem, resume=path, checkpoint=path, max_evals=saved.nfev + 100)
    assert result.nfev == saved.nfev + 100
    assert len(result.minima) >= len(saved.minima)
    assert_same_result(hybridcg.load(path), result)


def test_a_checkpoint_is_written_after_an_exception(path):
    recorder = Recorder(lambda x: rosenbrock(x) if recorder.calls < 9 else 1 / 0)
    with pytest.raises(ZeroDivisionError) as caught:
        hybridcg.minimize(recorder, START, checkpoint=path)
    assert_same_result(hybridcg.load(path), caught.value.result)


def test_a_checkpoint_that_cannot_be_written_does_not_cost_the_result(tmp_path):
    folder = tmp_path / "folder"
    folder.mkdir()

    def move_folder(state):
        if state.nit == 1:
            folder.rename(tmp_path / "moved")

    with pytest.raises(FileNotFoundError) as caught:
        hybridcg.minimize_local(rosenbrock, START, checkpoint=folder / "a", callback=move_folder)
    assert caught.value.result.fun < rosenbrock(np.array(START))
    with pytest.raises(FileNotFoundError, match="folder for checkpoint"):
        hybridcg.minimize_local(rosenbrock, START, checkpoint=folder / "a")


def test_an_earlier_checkpoint_is_not_overwritten_by_a_fresh_run(result, path):
    result.save(path)
    with pytest.raises(FileExistsError, match="resume="):
        hybridcg.minimize(four_wells, bounds=BOX, checkpoint=path)
    assert_same_result(hybridcg.load(path), result)


def replaced(content, member, change):
    output = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(output, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return output.getvalue()


def with_header(**fields):
    return lambda content: replaced(
        content, "header.json", lambda text: json.dumps(json.loads(text) | fields)
    )


def with_array(name, array):
    output = io.BytesIO()
    np.save(output, array, allow_pickle=True)
    return lambda content: replaced(content, f"{name}.npy", lambda _: output.getvalue())


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda content: content[: len(content) // 2], "truncated"),
        (lambda content: b"", "truncated"),
        (lambda content: b"my thesis", "not a hybridcg result"),
        (lambda content: content.replace(b"'shape'", b"'shapE'", 1), "damaged"),
        (with_header(format="other"), "another format"),
        (with_header(version=4), "version 4, newer.*upgrade"),
        (with_header(nfev=-1), "out of range"),
        (with_header(status=99), "damaged"),
        (with_array("x", np.array([print], object)), "damaged"),
        (with_array("minima", np.ones((1, 3))), "wrong shape"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(result, path, spoil, words):
    result.save(path)
    path.write_bytes(content := spoil(path.read_bytes()))
    recorder = Recorder(four_wells)
    for use in (
        lambda: hybridcg.load(path),
        lambda: result.save(path),
        lambda: hybridcg.minimize(recorder, bounds=BOX, resume=path),
        lambda: hybridcg.minimize(recorder, bounds=BOX, checkpoint=path),
    ):
        with pytest.raises(ValueError, match=words):
            use()
    assert (path.read_bytes(), recorder.calls) == (content, 0)


@pytest.mark.parametrize("role", ["resume", "checkpoint"])
def test_a_file_of_another_dimension_is_refused_and_left_alone(result, path, role):
    result.save(path)
    with pytest.raises(ValueError, match="2 variables, but this problem has 3"):
        hybridcg.minimize(rosenbrock, [1, 2, 3], **{role: path})
    assert_same_result(hybridcg.load(path), result)


def test_pickles_that_name_the_first_releases_modules_load():
    code = """
        import pickle
        print(repr(pickle.loads(b"chybridcg._status\\nStatus\\n(I3\\ntR.")))
        print(pickle.loads(b"chybridcg._result\\nMinimum\\n.").__name__)
    """
    assert run_python(code).splitlines() == ["<Status.MAX_EVALS: 3>", "Minimum"]


@pytest.mark.parametrize("name", ["result-v2.hcg", "result-v2.pickle"])
def test_a_constrained_fit_of_format_2_opens_whole(name):
    path = Path(__file__).parent / "data" / name
    result = hybridcg.load(path) if path.suffix == ".hcg" else pickle.loads(path.read_bytes())
    np.testing.assert_allclose(result.x, [1.5, 1.25], atol=1e-6)
    assert (result.residuals.shape, result.covariance.shape) == ((6,), (2, 2))
    assert result.feasible
    assert result.multipliers[0] > 0
