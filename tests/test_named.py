"""Named variables, log scales and choices, crossed with the other features."""

import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import Recorder, fingerprint

import hybridcg
from hybridcg import Choice, Integer, Optimizer, Real, least_squares, minimize, minimize_local

PENALTY = {"relu": 0.6, "tanh": 0.0, "gelu": 0.9}
SPACE = {
    "rate": Real(1e-5, 1e-1, log=True),
    "layers": Integer(1, 8),
    "batch": Integer(16, 512, log=True),
    "unit": Choice(PENALTY),
    "dropout": (0, 0.5),
}
BEST = {"rate": 1e-4, "layers": 6, "batch": 40, "unit": "tanh", "dropout": 0.1}
START = {"rate": 0.003, "layers": 2, "batch": 100, "unit": "gelu", "dropout": 0.3}
CALL = {"bounds": SPACE, "max_evals": 60, "rng": 0}


def train(p):
    """Of one point, or of an array for each variable."""
    return (
        0.3 * np.log10(p["rate"] / 1e-4) ** 2
        + 0.05 * (p["layers"] - 6) ** 2
        + 0.2 * np.log(p["batch"] / 40) ** 2
        + np.vectorize(PENALTY.get)(p["unit"])
        + 4 * (p["dropout"] - 0.1) ** 2
    )


def rounded(p):
    return np.float32(train(p))


def near(params):
    return {k: pytest.approx(v, rel=1e-5) if type(v) is float else v for k, v in params.items()}


def drive(optimizer, fun=rounded):
    while not optimizer.done:
        for trial in optimizer.ask():
            optimizer.tell(trial, fun(trial.params))
    return optimizer.result


def test_the_objective_gets_each_kind_within_its_range():
    recorder = Recorder(rounded)
    result = minimize(recorder, record=True, **CALL)
    for p in recorder.points:
        assert [*map(type, p.values())] == [float, int, int, str, float]
        assert 1e-5 <= p["rate"] <= 1e-1
        assert 16 <= p["batch"] <= 512
    assert result.evaluations.params == recorder.points
    assert result.params == result["params"] == recorder.points[np.argmin(recorder.values)]
    assert result.params == result.minima[0].params
    assert result.x[[0, 3]].tolist() == [result.params["rate"], 1]


def test_forty_trials_come_near_the_best():
    results = [minimize(rounded, bounds=SPACE, max_evals=40, rng=seed).fun for seed in range(7)]
    assert np.median(results) < 0.05  # random search gets 0.5


@pytest.mark.parametrize("more", [{}, {"max_evals": 3000}, {"concurrency": 16}, {"x0": START}])
def test_an_ordinary_budget_finds_every_digit(more):
    assert minimize(train, bounds=SPACE, rng=0, **more).params == near(BEST)


@pytest.mark.parametrize("budget", [60, 5000])
def test_the_order_of_the_options_does_not_matter(budget):
    heights = np.random.default_rng(0).permutation(12)
    space = {"a": Choice(range(12)), "b": Choice(range(12)), "x": (-1, 1)}

    def fun(p):
        return heights[p["a"]] + heights[11 - p["b"]] + (p["x"] - 0.3) ** 2

    results = [minimize(fun, bounds=space, max_evals=budget, rng=seed).fun for seed in range(5)]
    assert np.median(results) < 0.5


@pytest.mark.parametrize("budget", [50, 2000])
def test_noise_does_not_hide_the_best_option(budget):
    rng = np.random.default_rng(0)
    call = CALL | {"max_evals": budget, "noisy": True}
    result = minimize(lambda p: train(p) + 0.05 * rng.normal(), **call)
    assert train(result.params) < 0.3
    assert abs(result.fun - train(result.params)) < 0.15


def test_a_start_and_a_bound_on_a_log_scale_keep_every_digit():
    recorder = Recorder(lambda p: train(p) + 10 * math.log(p["rate"]))
    result = minimize(recorder, START, bounds=SPACE, rng=0)
    assert recorder.points[0] == START
    assert result.params["rate"] == 1e-5


def test_options_may_be_any_objects():
    options = [None, [1, 2], {"a": 1}, np.ones(3), math.sin, 1, 1.0, True]
    for best in options:
        space = {"a": Choice(options)}
        assert minimize(lambda p, b=best: p["a"] is not b, bounds=space).params["a"] is best
        first = minimize(lambda p: 0, {"a": best}, bounds=space, max_evals=1)
        assert first.params["a"] is best


def test_a_variable_with_one_value_is_fixed():
    fixed = {"unit": Choice(["tanh"]), "rate": Real(1e-4, 1e-4, log=True), "layers": Integer(6, 6)}
    assert minimize(train, bounds=SPACE | fixed, rng=0).params == near(BEST)


WIDE = {"a": Real(1e-12, 1e12, log=True), "b": (None, None)}


def valley(p):
    return math.log(p["a"] / 1e-7) ** 2 + (p["b"] - 3) ** 2


def slopes(p):
    return {"b": 2 * (p["b"] - 3), "a": 2 * math.log(p["a"] / 1e-7) / p["a"]}


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (valley, None),
        (valley, slopes),
        (valley, lambda p: [slopes(p)["a"], slopes(p)["b"]]),
        (lambda p: (valley(p), slopes(p)), True),
    ],
)
def test_derivatives_are_by_the_users_own_variables(fun, jac):
    result = minimize_local(fun, {"a": 1e5, "b": 0}, bounds=WIDE, jac=jac)
    assert result.success
    assert result.nfev < 100
    assert result.params == pytest.approx({"a": 1e-7, "b": 3}, rel=1e-6)


@pytest.mark.parametrize("jac", [None, lambda p: {"a": -1e9, "b": 0}])
def test_a_multiplier_is_that_of_the_users_own_variables(jac):
    limit = {"type": "ineq", "fun": lambda p: 1 - 1e9 * p["a"], "jac": jac}
    result = minimize_local(valley, {"a": 1e-11, "b": 0}, bounds=WIDE, constraints=limit)
    assert result.success
    assert result.params["a"] == pytest.approx(1e-9, rel=1e-7)
    assert result.multipliers[0] == pytest.approx(2 * math.log(100), rel=1e-4)


def test_a_fit_has_the_same_errors_on_either_scale():
    t = np.linspace(0, 2000, 30)
    y = 5 * np.exp(-t / 700) + 0.01 * np.random.default_rng(0).normal(size=30)
    log, linear = (
        least_squares(
            lambda p: p["height"] * np.exp(-p["rate"] * t) - y,
            bounds={"height": (0, 10), "rate": Real(1e-6, 1e-2, log=is_log)},
            rng=0,
        )
        for is_log in (True, False)
    )
    np.testing.assert_allclose(log.covariance, linear.covariance, rtol=1e-4)
    assert "rate = 0.00143" in repr(log)
    assert repr(log).count("±") == 2


@pytest.mark.parametrize("budget", [80, None])
def test_constraints_get_dicts(budget):
    limit = {"type": "ineq", "fun": lambda p, most: most - p["layers"], "args": (4,)}
    result = minimize(rounded, constraints=limit, **CALL | {"max_evals": budget})
    assert result.params["layers"] == 4
    assert result.fun < 0.25


@pytest.mark.parametrize("concurrency", [1, 4])
def test_the_way_of_calling_changes_nothing(concurrency):
    limit = {"type": "ineq", "fun": lambda p: 4 - p["layers"]}
    call = CALL | {"concurrency": concurrency, "constraints": limit}
    expected = fingerprint(minimize(rounded, **call))
    with ThreadPoolExecutor(2) as threads:
        for more in ({"workers": 2}, {"workers": threads}, {"vectorized": True}):
            assert fingerprint(minimize(rounded, **call, **more)) == expected
    assert fingerprint(drive(Optimizer(**call))) == expected


def test_an_optimizer_is_told_derivatives_by_name():
    optimizer = Optimizer({"a": 1e5, "b": 0}, bounds=WIDE, jac=True, max_evals=30, rng=0)
    assert drive(optimizer, lambda p: (valley(p), slopes(p))).fun < 1e-15


def test_a_callback_sees_the_names():
    seen = []
    result = minimize(rounded, callback=lambda state: seen.append(state.params), **CALL)
    assert seen[-1] == result.params


@pytest.mark.parametrize("budget", [60, 2000])
def test_an_interrupted_run_is_resumed_exactly(tmp_path, budget):
    path, calls, call = tmp_path / "run.hcg", iter(range(25)), CALL | {"max_evals": budget}
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(lambda p: train(p) + 0 / (next(calls) - 24), checkpoint=path, **call)
    assert hybridcg.load(path).params == caught.value.result.params
    resumed = minimize(train, resume=path, checkpoint=path, **call)
    assert resumed.x.tolist() == minimize(train, **call).x.tolist()
    assert hybridcg.load(path).evaluations.params == resumed.evaluations.params


OTHER_SPACES = {
    "a range": SPACE | {"layers": Integer(1, 9)},
    "a scale": SPACE | {"rate": Real(1e-5, 1e-1)},
    "the options' order": SPACE | {"unit": Choice(["tanh", "relu", "gelu"])},
    "the variables' order": dict(reversed(SPACE.items())),
    "no names": [(0, 1)] * 5,
}


@pytest.mark.parametrize("other", OTHER_SPACES.values(), ids=OTHER_SPACES)
def test_a_file_refuses_another_space(tmp_path, other):
    path, recorder = tmp_path / "run.hcg", Recorder(lambda p: 0.0)
    minimize(rounded, checkpoint=path, **CALL)
    content = path.read_bytes()
    for more in ({"resume": path}, {"checkpoint": path}):
        with pytest.raises(ValueError, match=r"another space|named variables"):
            minimize(recorder, bounds=other, **more)
    assert recorder.calls == 0
    with pytest.raises(ValueError, match="choose another file"):
        minimize(recorder, bounds=other, max_evals=1).save(path)
    assert path.read_bytes() == content


def test_a_file_keeps_literals_and_labels_the_rest(tmp_path):
    options = [(1, "a"), None, math.inf, "=1+1\n", np.int64(3), math.sin, lambda: 0, lambda: 1]
    space, path = {"a": Choice(options)}, tmp_path / "run.hcg"
    result = minimize(lambda p: p["a"] is not options[7], bounds=space, checkpoint=path, rng=0)
    loaded = hybridcg.load(path).evaluations
    by_index = dict(zip(loaded.x[:, 0], (p["a"] for p in loaded.params), strict=True))
    assert [by_index[k] for k in range(6)] == [*options[:5], "sin"]
    assert pickle.loads(pickle.dumps(result)).params["a"].endswith("<lambda>")
    for more in ({"resume": path}, {"known": path}):
        assert minimize(lambda p: 1, bounds=space, **more).params["a"] is options[7]


def test_known_options_of_one_label_are_told_apart():
    options = [lambda: 0, lambda: 1]
    first = minimize(lambda p: p["f"](), bounds={"f": Choice(options)}, record=True)
    result = minimize(lambda p: 9, bounds={"f": Choice(options[::-1])}, known=first)
    assert result.params["f"] is options[0]


def test_a_copy_keeps_the_options():
    result = minimize(lambda p: p["f"](1), bounds={"f": Choice([math.sin, math.cos])}, record=True)
    for each in (copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert each.params == {"f": math.cos}
        assert each.evaluations.params == result.evaluations.params


@pytest.mark.parametrize("ordered", [True, False])
def test_a_saved_optimizer_goes_on_with_its_pending_trials(tmp_path, ordered):
    optimizer = Optimizer(concurrency=4, ordered=ordered, **CALL)
    for _ in range(4):
        for trial in optimizer.ask():
            optimizer.tell(trial, rounded(trial.params))
    pending = optimizer.ask()
    optimizer.save(tmp_path / "state")
    ends = []
    for each in (
        Optimizer.load(tmp_path / "state"),
        pickle.loads(pickle.dumps(optimizer)),
        optimizer,
    ):
        assert [trial.params for trial in each.pending] == [trial.params for trial in pending]
        for trial in pending:
            each.tell(trial, rounded(trial.params))
        ends.append(fingerprint(drive(each)))
    assert ends[0] == ends[1] == ends[2]


def test_an_optimizers_file_asks_for_the_options_that_it_cannot_hold(tmp_path):
    space = {"f": Choice([math.sin, math.cos])}
    Optimizer(bounds=space).save(tmp_path / "state")
    with pytest.raises(TypeError, match="pass the space as bounds="):
        Optimizer.load(tmp_path / "state")
    result = drive(Optimizer.load(tmp_path / "state", bounds=space), lambda p: p["f"](1))
    assert result.params == {"f": math.cos}


def test_known_points_go_by_name_into_another_space():
    first = minimize(rounded, record=True, **CALL)
    other = dict(reversed((SPACE | {"unit": Choice(["tanh", "gelu"])}).items()))
    recorder = Recorder(lambda p: 9.0)
    with pytest.warns(RuntimeWarning, match="an option that this space lacks"):
        result = minimize(recorder, bounds=other, known=first, max_evals=20, record=True, rng=0)
    assert result.params == first.params
    kept = [p for p in first.evaluations.params if p["unit"] != "relu"]
    assert result.evaluations.known.params == kept
    assert not any(p in kept for p in recorder.points)


def test_the_table_has_a_column_for_each_name_and_serves_as_known_points():
    pytest.importorskip("pandas")
    space = SPACE | {"fun": Choice(["1", "=2"])}
    first = minimize(rounded, record=True, **CALL | {"bounds": space})
    table = first.evaluations.to_pandas()
    assert list(table) == [*SPACE, "fun (variable)", "fun"]
    assert set(table["fun (variable)"]) == {"1", "=2"}
    assert table["batch"].dtype == np.int64
    known = table[list(SPACE)], table["fun"]
    assert minimize(lambda p: 9, known=known, **CALL).fun == first.fun


def test_a_start_and_known_points_share_a_small_budget():
    recorder = Recorder(rounded)
    result = minimize(recorder, START, known=([BEST], [0.0]), **CALL | {"max_evals": 10})
    assert recorder.points[0] == START
    assert BEST not in recorder.points
    assert result.params == BEST


def test_the_printed_result_has_a_line_for_each_variable():
    space = {"two\nlines": Choice(["\x1b[2J"]), "n": Integer(3, 3), "f": Choice([math.sin])}
    text = repr(minimize(lambda p: 0, bounds=space))
    assert " params: two\\nlines = '\\x1b[2J'\n         n = 3\n         f = sin\n" in text


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: Real(0, 1, log=True), ValueError, "log scale needs finite ends above 0"),
        (lambda: Real(1, None, log=True), ValueError, "log scale needs finite ends above 0"),
        (lambda: Integer(-1, 9, log=True), ValueError, "log scale needs finite ends above 0"),
        (lambda: Real(2, 1), ValueError, "no number lies between"),
        (lambda: Real(0, math.nan), ValueError, "not NaN"),
        (lambda: Real("0", 1), TypeError, "low must be a number"),
        (lambda: Integer(0.5, 3), ValueError, "must be whole"),
        (lambda: Integer(0, math.inf), ValueError, "must be whole"),
        (lambda: Choice([]), ValueError, "at least one option"),
        (lambda: Choice("abc"), TypeError, "list of options"),
        (lambda: Choice({1, 2}), TypeError, "list of options"),
        (lambda: Choice(["a", "a"]), ValueError, "'a' twice"),
    ],
)
def test_a_bad_variable_is_refused(make, error, words):
    with pytest.raises(error, match=words):
        make()


@pytest.mark.parametrize(
    ("more", "error", "words"),
    [
        ({"bounds": {}}, ValueError, "at least one variable"),
        ({"bounds": {1: (0, 1)}}, TypeError, "must be a string"),
        ({"bounds": {"a": ["x", "y"]}}, TypeError, "'a' is wrong: it must be a Real"),
        ({"bounds": {"a": [True, False]}}, TypeError, "'a' is wrong: it must be a Real"),
        ({"bounds": {"a": (1, 0)}}, ValueError, "'a' is wrong: no number"),
        ({"bounds": [Real(0, 1)]}, TypeError, "give bounds as a dict"),
        ({"x0": START | {"rates": 1}}, ValueError, "'rates'.*did you mean 'rate'"),
        ({"x0": {"rate": 0.1}}, ValueError, "lacks the variable 'layers'"),
        ({"x0": START | {"unit": "elu"}}, ValueError, "'elu', not one of"),
        ({"x0": START | {"layers": 2.5}}, ValueError, "'layers' in x0 must be a whole"),
        ({"x0": START | {"rate": 0}}, ValueError, "'rate' in x0 is 0, outside"),
        ({"x0": START, "bounds": None}, TypeError, "bounds must be a dict"),
        ({"integrality": True}, ValueError, "drop integrality"),
        ({"known": ([START | {"unit": 0}], [1])}, ValueError, "known's point 0 is 0, not one of"),
        ({"method": "hsthz"}, ValueError, "published method takes no integrality"),
    ],
)
def test_a_bad_call_is_refused_before_any_evaluation(more, error, words):
    recorder = Recorder(train)
    with pytest.raises(error, match=words):
        minimize(recorder, **CALL | more)
    assert recorder.calls == 0


def test_a_linear_constraint_takes_only_variables_on_a_linear_scale():
    linear = pytest.importorskip("scipy.optimize").LinearConstraint
    with pytest.raises(ValueError, match="LinearConstraint cannot involve a choice"):
        minimize(train, constraints=linear([1, 0, 0, 0, 0], 0, 1), **CALL)
    result = minimize(train, bounds=SPACE, constraints=linear([0, 1, 0, 0, 0], 0, 4), rng=0)
    assert result.params == near(BEST | {"layers": 4})
