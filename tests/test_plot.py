"""The pictures of one result."""

import io
import subprocess
import sys

import numpy as np
import pytest

from hybridcg import Choice, Real, curve_fit, minimize, plot, problems

matplotlib = pytest.importorskip("matplotlib")
pyplot = pytest.importorskip("matplotlib.pyplot")
matplotlib.use("agg")

CAMEL = problems.get("six_hump_camel")


@pytest.fixture
def result():
    yield minimize(CAMEL, rng=0, max_evals=3000)
    pyplot.close("all")


def render(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)


def test_importing_the_package_loads_no_extras():
    code = (
        "import sys, hybridcg; assert not {'hybridcg.plot', 'hybridcg.study'} & set(sys.modules);"
        "from hybridcg import plot, study; assert not {'matplotlib', 'tqdm'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_convergence_follows_the_history_to_the_last_evaluation(result):
    (line,) = plot.convergence(result).lines
    expected = [*map(list, result.history.tolist()), [3000, result.fun]]
    assert line.get_xydata().tolist() == expected


def test_reaching_the_minimum_exactly_stays_on_a_log_axis(result):
    ax = plot.convergence(result, f_min=result.fun)
    gaps = ax.lines[0].get_ydata()
    assert ax.get_yscale() == "log"
    assert gaps[0] == result.history["fun"][0] - result.fun
    assert 0 < gaps[-1] < 1e-15


def test_further_lines_differ_and_labels_stay_text(result):
    ax = plot.convergence(result)
    assert plot.convergence(result, label=r"_a $\bad{$", ax=ax) is ax
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert len(ax.get_legend().get_texts()) == 2
    render(ax)


def test_minima_are_marked_where_they_are(result):
    given = pyplot.subplots()[1]
    assert plot.minima(result, CAMEL, ax=given, resolution=20) is given
    others, best = given.lines
    assert best.get_xydata().tolist() == [result.x.tolist()]
    assert others.get_xydata().tolist() == [minimum.x.tolist() for minimum in result.minima[1:]]
    assert given.get_xlim() == (-5, 5)


def test_the_map_stays_in_the_region_and_is_the_right_way_round(result):
    def half_defined(x, scale):
        assert 0 <= x[0] <= 1
        assert 10 <= x[1] <= 12
        return scale * x[1] if x[0] < 0.5 else np.nan

    ax = plot.minima(result, half_defined, region=[(0, 1), (10, 12)], args=(2,), resolution=11)
    (bands,) = ax.collections
    assert (bands.levels[0], bands.levels[-1]) == (20, 24)
    assert np.concatenate([path.vertices for path in bands.get_paths()])[:, 0].max() < 0.5


def test_a_flat_function_is_drawn(result):
    ax = plot.minima(result, lambda x: 3.0, resolution=5)
    render(ax)
    (bands,) = ax.collections
    assert bands.levels[0] < 3 < bands.levels[-1]
    area = np.concatenate([path.vertices for path in bands.get_paths()])
    np.testing.assert_allclose(np.ptp(area, axis=0), np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1))


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(ValueError, match="needs 2 variables"):
        plot.minima(minimize(problems.get("sphere"), max_evals=5), CAMEL)
    with pytest.raises(ValueError, match="no finite value"):
        plot.convergence(minimize(lambda x: np.nan, [0], max_evals=5))


def test_a_missing_matplotlib_is_reported_before_any_evaluation(result, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match="pip install matplotlib"):
            plot.minima(result, pytest.fail)


def test_the_band_of_a_line_is_that_of_its_regression():
    x, y = np.arange(6.0), np.array([0.1, 0.9, 2.2, 2.9, 4.3, 4.8])

    def line(x, slope, height):
        return slope * x + height

    ax = plot.fit(curve_fit(line, x, y), line, x, y)
    (_, height), covariance = np.polyfit(x, y, 1, cov=True)
    outline = ax.collections[-1].get_paths()[0].vertices
    top = outline[outline[:, 0] == 0, 1].max()
    assert top == pytest.approx(height + 1.96 * np.sqrt(covariance[1, 1]), rel=1e-4)
    with pytest.raises(TypeError, match="least_squares or curve_fit"):
        plot.fit(minimize(np.sum, bounds=[(0, 1)], max_evals=5), line, x, y)


def test_an_infeasible_result_is_drawn_as_such():
    never = {"type": "ineq", "fun": lambda x: -1 - x @ x}
    result = minimize(np.sum, bounds=[(-1, 1)] * 2, constraints=never, max_evals=200, rng=0)
    assert "not feasible" in plot.minima(result, np.sum, resolution=5).lines[-1].get_label()
    with pytest.raises(ValueError, match="no feasible value"):
        plot.convergence(result)


def test_named_variables_label_and_scale_the_map():
    options, seen = ["$a", "b", None], []

    def fun(p):
        seen.append(p)
        return np.log(p["$^rate$"] / 1e-3) ** 2 + (p["kind"] != "b")

    space = {"$^rate$": Real(1e-6, 1, log=True), "kind": Choice(options)}
    result = minimize(fun, bounds=space, max_evals=30, rng=0)
    ax = plot.minima(result, fun, resolution=20, region={"$^rate$": (1e-5, 9)})
    render(ax)
    pyplot.close("all")
    assert (ax.get_xscale(), ax.get_xlim(), ax.get_ylim()) == ("log", (1e-5, 1), (-0.5, 2.5))
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"'\$a'", "'b'", "None"]
    assert (ax.get_ylabel(), len(seen)) == ("kind", 30 + 20 * 3)
