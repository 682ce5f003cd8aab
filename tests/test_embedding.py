"""The public C API, through real Cython projects built against the installed package."""

import importlib.machinery
import importlib.util
import math
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pytest

import hybridcg
from hybridcg import Status, problems
from hybridcg._core.python.limits import GLOBAL_METHODS, LOCAL_METHODS

DOWNSTREAM = Path(__file__).parent / "downstream"
MANUAL = Path(__file__).parents[1] / "docs" / "embedding.md"
DECLARATIONS = Path(hybridcg.get_include(), "hybridcg", "capi.pxd").read_text(encoding="utf-8")
INVALID_INPUT = 14
BOX = {"lower": [-1, -1], "upper": [1, 1]}


def run_python(code: str, folder: Path) -> str:
    # The environment need not be activated, but the build must find its meson, ninja and cython.
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build(project: Path) -> Path:
    """Build the project's wheel as pip would, and return the folder that it is unpacked in."""
    run_python("import mesonpy; mesonpy.build_wheel('.')", project)
    (wheel,) = project.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(project / "unpacked")
    return project / "unpacked"


def replace_once(pattern: str, replacement: str, text: str) -> str:
    changed, count = re.subn(pattern, replacement, text, flags=re.DOTALL)
    assert count == 1
    return changed


@pytest.fixture(scope="module")
def consumers(tmp_path_factory: pytest.TempPathFactory) -> dict[str, ModuleType]:
    """Modules compiled against capi.pxd alone: as it is, with fewer fields, and with more."""
    older = replace_once(r"    int64_t max_iter .*?\n\n", "\n", DECLARATIONS)
    older = replace_once(r"    int64_t njev\n.*?\n\n", "\n", older)
    newer = replace_once(r"(    uint64_t seed[^\n]*\n)", r"\1    double added\n", DECLARATIONS)
    newer = replace_once(r"(    int64_t nit\n)", r"\1    double added\n", newer)
    first = (Path(__file__).parent / "data" / "capi-0.1.0.pxd.txt").read_text(encoding="utf-8")
    releases = {"present": DECLARATIONS, "older": older, "newer": newer, "first": first}

    project = shutil.copytree(DOWNSTREAM / "probe", tmp_path_factory.mktemp("probe") / "project")
    for release, text in releases.items():
        package = project / release / "hybridcg"
        package.mkdir(parents=True)
        (package / "__init__.pxd").touch()
        (package / "capi.pxd").write_text(text, encoding="utf-8")
    unpacked = build(project)
    modules = {}
    for release in [*releases, "kinds"]:
        spec = importlib.machinery.PathFinder.find_spec(release, [str(unpacked)])
        modules[release] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(modules[release])
    return modules


@pytest.fixture
def probe(consumers: dict[str, ModuleType]) -> ModuleType:
    return consumers["present"]


def assert_same_run(ours: dict[str, Any], python: hybridcg.Result) -> None:
    assert ours["x"] == python.x.tolist()
    for field in ("fun", "nfev", "njev", "nit", "status", "success"):
        assert ours[field] == getattr(python, field), field
    assert ours["calls"] == python.nfev
    assert ours["returned"] == python.status


def test_the_manuals_example_builds_and_fits_in_parallel(tmp_path: Path) -> None:
    unpacked = build(shutil.copytree(DOWNSTREAM, tmp_path / "project"))
    manual = MANUAL.read_text(encoding="utf-8")
    (usage,) = re.findall(r"```python\n(import decay\n.*?)```", manual, re.DOTALL)
    checks = """
assert np.allclose(fitted, truth, atol=1e-6), abs(fitted - truth).max()
assert (decay.fit(times, curves, threads=1) == decay.fit(times, curves, threads=4)).all()
try:
    decay.fit(times, curves * np.nan)
except RuntimeError as error:
    print(error)
"""
    assert "no finite value" in run_python(usage + checks, unpacked)


def test_the_manual_quotes_the_example_exactly() -> None:
    example = "".join(
        (DOWNSTREAM / name).read_text(encoding="utf-8") for name in ("decay.pyx", "meson.build")
    )
    quotes = re.findall(r"```(?:cython|meson)\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    assert quotes
    for quote in quotes:
        for piece in quote.split("...\n"):
            assert piece.strip() in example


def test_status_numbers_are_pythons() -> None:
    numbers = {name: int(n) for name, n in re.findall(r"\n    ([A-Z_]+) = (-?\d+)", DECLARATIONS)}
    python = {status.name: status.value for status in Status}
    released = "CONVERGED TARGET_REACHED NO_IMPROVEMENT MAX_EVALS MAX_TIME MAX_ITER CALLBACK_STOP "
    released += "NO_FINITE_VALUE UNBOUNDED STUCK WRONG_GRADIENT INTERRUPTED ERROR_RAISED"
    assert [python[name] for name in ["RUNNING", *released.split()]] == list(range(-1, 13))
    assert numbers == {**python, "OUT_OF_MEMORY": 13, "INVALID_INPUT": INVALID_INPUT}


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("method", GLOBAL_METHODS)
def test_global_run_is_pythons(probe: ModuleType, method: str, has_gradient: bool) -> None:
    problem = problems.get("rastrigin", 4)
    lower, upper = problem.region.T
    ours = probe.solve(
        True, b"rastrigin", 4, region_lower=lower, region_upper=upper, seed=5, max_evals=3000,
        method=method.upper().encode(), has_gradient=has_gradient,
    )  # fmt: skip
    python = hybridcg.minimize(problem, method=method, jac=has_gradient, rng=5, max_evals=3000)
    assert_same_run(ours, python)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("method", LOCAL_METHODS)
def test_local_run_is_pythons(probe: ModuleType, method: str, has_gradient: bool) -> None:
    x0 = [-1.2, 1, 0.5]
    ours = probe.solve(
        False, b"rosenbrock", 3, x0, method=method.encode(), has_gradient=has_gradient
    )
    problem = problems.get("rosenbrock", 3)
    assert_same_run(ours, hybridcg.minimize_local(problem, x0, method=method, jac=has_gradient))


@pytest.mark.parametrize("limit", [{"max_evals": 17}, {"max_iter": 3}, {"target": 30}, {"gtol": 9}])
def test_limits_and_bounds_act_as_in_python(probe: ModuleType, limit: dict[str, float]) -> None:
    x0, lower, upper = [-1.2, 1, 0.5], [-2, -math.inf, 0.5], [2, 1.5, 0.5]
    ours = probe.solve(False, b"rosenbrock", 3, x0, lower, upper, **limit)
    bounds = list(zip(lower, upper, strict=True))
    problem = problems.get("rosenbrock", 3)
    assert_same_run(ours, hybridcg.minimize_local(problem, x0, bounds=bounds, **limit))
    assert ours["nfev"] < probe.solve(False, b"rosenbrock", 3, x0, lower, upper)["nfev"]


def test_max_time_ends_a_search(probe: ModuleType) -> None:
    result = probe.solve(max_time=0.01, **BOX)
    assert (result["status"], result["message"]) == (Status.MAX_TIME, b"Reached max_time.")


def test_callback_sees_the_best_point_and_stops_the_run(probe: ModuleType) -> None:
    seen = []

    def callback(x: list[float], so_far: dict[str, Any]) -> bool:
        seen.append((x, so_far))
        return so_far["nit"] == 3

    result = probe.solve(False, b"rosenbrock", 2, [-1.2, 1], callback=callback)
    assert (result["status"], result["success"]) == (Status.CALLBACK_STOP, False)
    assert [so_far["nit"] for _, so_far in seen] == [1, 2, 3]
    for x, so_far in seen:
        assert so_far["status"] == Status.RUNNING
        assert so_far["fun"] == problems.get("rosenbrock", 2)(x)


@pytest.mark.parametrize("stop_at", [1, 2, 57])
def test_stop_flag_allows_no_further_evaluation(probe: ModuleType, stop_at: int) -> None:
    result = probe.solve(stop_at=stop_at, **BOX)
    assert (result["status"], result["success"]) == (Status.INTERRUPTED, False)
    assert result["calls"] == result["nfev"] == stop_at
    assert result["fun"] == problems.get("sphere", 2)(result["x"])


def test_options_and_result_may_be_null(probe: ModuleType) -> None:
    result = probe.solve(False, x0=[1, 2], null=["options", "result"])
    assert (result["returned"], result["message"]) == (Status.CONVERGED, b"unwritten")
    assert result["x"] == probe.solve(False, x0=[1, 2])["x"]


def test_no_finite_value_is_a_failure(probe: ModuleType) -> None:
    result = probe.solve(name=b"undefined", max_evals=50, **BOX)
    assert (result["status"], result["success"]) == (Status.NO_FINITE_VALUE, False)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"null": ["function"]}, "function is NULL"),
        ({"null": ["x"]}, "x is NULL"),
        ({"null": ["defaults"]}, "default_options"),
        ({"n": 0}, "n must be"),
        ({"n": -3}, "n must be"),
        ({"n": 2**40}, "n must be"),
        ({"upper": None}, "both lower and upper"),
        ({"lower": None}, "both lower and upper"),
        ({"region_lower": [0, 0]}, "both region_lower"),
        ({"lower": None, "upper": None}, "where to start"),
        ({"is_global": False}, "needs a start"),
        (
            {"is_global": False, "x0": [0, 0], "region_lower": [0, 0], "region_upper": [1, 1]},
            "no region",
        ),
        ({"method": None}, "method must be"),
        ({"method": b""}, "method must be"),
        ({"method": b"autos"}, "method must be"),
        ({"method": b"hz"}, "hstmxhz"),
        ({"is_global": False, "x0": [0, 0], "method": b"hsthz"}, "prp"),
        ({"max_evals": -1}, "max_evals"),
        ({"max_iter": -1}, "max_iter"),
        ({"max_time": 0}, "max_time"),
        ({"max_time": math.nan}, "max_time"),
        ({"target": math.nan}, "target"),
        ({"gtol": math.nan}, "gtol is NaN"),
        ({"gtol": 1e-6}, "takes no gtol"),
        ({"lower": [0, 2]}, "exceeds"),
        ({"lower": [0, math.nan]}, "no finite number"),
        ({"lower": [0, math.inf], "upper": [1, math.inf]}, "no finite number"),
        ({"x0": [0, math.nan]}, "not finite"),
        ({"x0": [0, 2]}, "outside the bounds"),
        ({"region_lower": [0, 1], "region_upper": [1, 0]}, "reversed"),
        ({"region_lower": [0, math.nan], "region_upper": [1, 1]}, "no finite number"),
        ({"region_lower": [0, 2], "region_upper": [1, 3]}, "no room"),
    ],
)
def test_invalid_input_is_named(probe: ModuleType, arguments: dict[str, Any], cause: str) -> None:
    result = probe.solve(**{**BOX, **arguments})
    assert result["status"] == result["returned"] == INVALID_INPUT
    assert cause in result["message"].decode()
    assert (result["success"], result["calls"], result["nfev"]) == (False, 0, 0)
    assert math.isnan(result["fun"])
    assert set(result["x"]) == {-7}


def test_built_ins_are_described(probe: ModuleType) -> None:
    problem = problems.get("trid", 6)
    exists, region, minimum = probe.describe(b"Trid", 6)
    assert exists
    np.testing.assert_array_equal(region, problem.region)
    assert minimum == problem.f_min


@pytest.mark.parametrize(("name", "n"), [(None, 2), (b"nothing", 2), (b"sphere", 0)])
def test_missing_built_ins_are_null(probe: ModuleType, name: bytes | None, n: int) -> None:
    exists, region, minimum = probe.describe(name, n)
    assert (exists, region) == (False, None)
    assert math.isnan(minimum)


def test_consumer_with_shorter_structs_keeps_working(consumers: dict[str, ModuleType]) -> None:
    assert np.less(consumers["older"].SIZES, consumers["present"].SIZES).all()
    result, x, guards_are_intact = consumers["older"].solve()
    python = hybridcg.minimize_local(problems.get("rosenbrock", 2), [-1.2, 1], jac=True)
    assert guards_are_intact
    assert (result["success"], result["nfev"], x) == (True, python.nfev, python.x.tolist())


def test_consumer_with_longer_structs_is_refused(consumers: dict[str, ModuleType]) -> None:
    result, _, guards_are_intact = consumers["newer"].solve()
    assert guards_are_intact
    assert result["status"] == INVALID_INPUT
    assert b"newer hybridcg" in result["message"]


def test_a_module_compiled_against_the_first_release_keeps_working(consumers) -> None:
    ours = consumers["first"].solve(name=b"shubert", **BOX, seed=3)
    python = hybridcg.minimize(problems.get("shubert"), bounds=(-1, 1), rng=3)
    assert_same_run(ours, python)


@pytest.mark.parametrize("is_global", [False, True])
def test_a_fit_gives_the_regression_and_its_covariance(consumers, is_global):
    data = np.array([0.1, 0.9, 2.2, 2.9, 4.3, 4.8])
    _, x, covariance = consumers["kinds"].fit_line(data, is_global)
    expected = np.polyfit(np.arange(6), data, 1, cov=True)
    np.testing.assert_allclose(x, expected[0], atol=1e-6)
    np.testing.assert_allclose(covariance, expected[1].ravel(), rtol=1e-4)


@pytest.mark.parametrize("has_gradient", [False, True])
def test_a_sparse_fit_gives_its_standard_errors(consumers, has_gradient):
    data, (x, errors) = np.random.default_rng(0).normal(size=2000), np.zeros((2, 1000))
    starts, columns = np.arange(2001), np.arange(2000) // 2
    status, nfev = consumers["kinds"].fit_pairs(data, starts, columns, has_gradient, x, errors)
    assert (status, nfev < 60) == (Status.CONVERGED, True)
    np.testing.assert_allclose(x, data.reshape(-1, 2).mean(1), atol=1e-6)
    np.testing.assert_allclose(errors, np.sqrt(data.reshape(-1, 2).var(1).mean()), rtol=1e-6)
    columns[-1] = 1000
    refusal = consumers["kinds"].fit_pairs(data, starts, columns, has_gradient, x, errors)
    assert refusal == (INVALID_INPUT, 0)


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_sparse_constraints(consumers, has_jacobian):
    x, limits = np.linspace(1, 3, 1000), np.repeat([[-np.inf], [2]], 500, axis=1)
    status, nfev = consumers["kinds"].lowest_in_discs(
        2 * np.arange(501), np.arange(1000), limits, has_jacobian, x
    )
    assert (status, nfev < 400) == (Status.CONVERGED, True)
    np.testing.assert_allclose(x, -1, atol=1e-5)


def test_constraints_give_multipliers_or_the_least_violation(consumers):
    status, x, multiplier, maxcv = consumers["kinds"].lowest_in_disc(2)
    assert status == Status.CONVERGED
    np.testing.assert_allclose([*x, multiplier, maxcv], [-1, -1, -0.5, 0], atol=1e-5)
    status, _, _, maxcv = consumers["kinds"].lowest_in_disc(-1)
    assert (status, maxcv) == (Status.INFEASIBLE, pytest.approx(1, abs=1e-4))


def test_known_points_give_the_run_that_python_makes(consumers):
    data, points = np.arange(6.0) ** 1.2, np.random.default_rng(0).uniform(-3, 3, (20, 2))

    def misfit(x):
        return x[0] * np.arange(6) + x[1] - data

    fit, residuals = consumers["kinds"].fit_from_known, np.array(list(map(misfit, points)))
    python = hybridcg.least_squares(
        misfit, bounds=[(-3, 3)] * 2, known=(points, residuals), max_evals=40, rng=0
    )
    assert fit(data, points, residuals)[:2] == (python.x.tolist(), python.fun)
    assert "give known_outputs" in fit(data, points, None)[2]
    assert fit(data, points * np.inf, residuals)[2] == "a known point is not finite"


def test_a_batch_function_gets_full_rounds(consumers):
    status, x, nfev, rounds = consumers["kinds"].search_in_rounds(16, 320)
    assert (status, nfev, rounds) == (Status.MAX_EVALS, 320, 20)
    np.testing.assert_allclose(x, [1, 0], atol=1e-6)
    assert consumers["kinds"].search_in_rounds(0, 320)[2:] == (0, 0)  # refused


def test_a_noisy_solve_gives_a_mean_and_its_error(consumers):
    x, fun, error = consumers["kinds"].descend_in_noise(0.1)
    np.testing.assert_allclose([*x, fun], [1, 0, 0], atol=0.06)
    assert 0 < error < 0.05


def test_log_scales_and_choices(consumers):
    assert consumers["kinds"].tune(1e-12)[0] == pytest.approx([1e-7, 3], rel=0.05)
    assert "a log scale needs finite bounds above 0" in consumers["kinds"].tune(0)[1]
