"""Arguments as people type them, their mistakes, and what an objective may return."""

import inspect
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import Bounds
from support import Recorder, assert_same_run, every_driver, rosenbrock

import hybridcg

INF = np.inf


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


CLEAN = {"x0": np.array([-1.0, 2.0]), "bounds": [(-3.0, INF), (-INF, 4.0)], "max_evals": 100}


@every_driver
@pytest.mark.parametrize(
    "typed",
    [
        {"x0": [-1, 2]},
        {"x0": (-1, 2.0)},
        {"x0": np.array([-1, 9, 2, 9.0])[::2]},
        {"x0": np.array([2.0, -1])[::-1]},
        {"x0": np.array([-1, 2], ">f4")},
        {"x0": read_only([-1, 2])},
        {"x0": range(-1, 3, 3)},
        {"bounds": [(-3, None), (None, 4)]},
        {"bounds": ([-3, INF], [None, 4])},
        {"bounds": read_only([[-3, INF], [-INF, 4]])},
        {"bounds": np.array([[-3, -INF], [INF, 4]]).T},
        {"bounds": np.array([(-3, None), (None, 4)])},
        {"bounds": Bounds([-3, -INF], [INF, 4])},
        {"bounds": Bounds([-3, None], [None, 4])},
        {"max_evals": 1e2},
        {"max_evals": np.int32(100)},
        {"jac": False},
        {"options": {}},
        {"workers": 1},
    ],
    ids=repr,
)
def test_typed_forms_give_the_same_run(solve, typed):
    assert_same_run(solve(rosenbrock, **CLEAN | typed), solve(rosenbrock, **CLEAN))


@every_driver
def test_shorthands(solve):
    def shifted(x, centre):
        return np.sum((x - centre) ** 2)

    clean = solve(shifted, [1.0], args=(3,), bounds=[(0, 5)])
    assert_same_run(solve(shifted, 1, args=3, bounds=(0, 5)), clean)
    clean = solve(rosenbrock, [1, 2, 3], bounds=[(0, 5)] * 3, max_evals=50)
    for bounds in [(0, 5), Bounds(0, 5), zip([0] * 3, [5] * 3, strict=True)]:
        assert_same_run(solve(rosenbrock, [1, 2, 3], bounds=bounds, max_evals=50), clean)


def test_args_reach_jac_and_methods_take_any_case():
    result = hybridcg.minimize_local(
        lambda x, a, b: b * (x[0] - a) ** 2,
        0,
        jac=lambda x, a, b: 2 * b * (x[0] - a),
        args=(3, 2),
        method="HZ+",
    )
    assert (result.x[0], result.method) == (pytest.approx(3), "hz+")


def test_both_forms_of_gradient_are_counted():
    problem = hybridcg.problems.get("colville")
    fun, jac, pair = map(Recorder, (problem, problem.gradient, problem.value_and_gradient))
    result = hybridcg.minimize(fun, region=problem.region, jac=jac, rng=0, max_evals=500)
    assert (result.nfev, result.njev) == (fun.calls, jac.calls)
    assert 0 < jac.calls < fun.calls
    joint = hybridcg.minimize(pair, region=problem.region, jac=True, rng=0, max_evals=500)
    assert joint.nfev == joint.njev == pair.calls
    assert_same_run(hybridcg.minimize(problem, jac=True, rng=0, max_evals=500), result)


@every_driver
@pytest.mark.parametrize(
    ("mistake", "kind", "words"),
    [
        ({"bounds": [(0, 5), (5, 0)]}, ValueError, r"bounds\[1\].*swap"),
        ({"bounds": [(0, 5), (np.nan, 5)]}, ValueError, r"bounds\[1\].*None"),
        ({"bounds": [(0, 5), (INF, INF)]}, ValueError, r"bounds\[1\]"),
        ({"bounds": [(0, 5)] * 3}, ValueError, "bounds has length 3, but x0 has 2"),
        ({"bounds": [(0, 5)]}, ValueError, "bounds has length 1, but x0 has 2"),
        ({"bounds": [(0, 5), (1,)]}, TypeError, "bounds must be .* pairs"),
        ({"bounds": []}, ValueError, "bounds is empty"),
        ({"x0": [1] * 3, "bounds": ([0] * 3, [5] * 3)}, ValueError, r"zip\(lower, upper\)"),
        ({"bounds": [(0, 5), (3, 5)]}, ValueError, r"x0\[1\] is 2.0 and bounds\[1\].*outside"),
        ({"x0": [1, np.nan]}, ValueError, r"x0\[1\] is nan.*finite"),
        ({"x0": [(0, 5), (0, 5)]}, ValueError, "x0.*bounds="),
        ({"x0": Bounds([0], [1])}, TypeError, "x0.*bounds="),
        ({"x0": []}, ValueError, "x0 is empty"),
        ({"x0": [1j, 2]}, TypeError, "x0 must be a real"),
        ({"x0": "1,2"}, TypeError, "x0 must be a real"),
        ({"x0": None}, TypeError, "give x0"),
        ({"x0": np.broadcast_to(0.0, 10**9 + 1)}, ValueError, "limit is 1,000,000,000"),
        ({"method": "atuo"}, ValueError, "method 'atuo'; did you mean 'auto'"),
        ({"method": 3}, TypeError, "method must be"),
        ({"max_eval": 5}, TypeError, "'max_eval'; did you mean 'max_evals'"),
        ({"seed": 5}, TypeError, "did you mean 'rng'"),
        ({"options": {"curvatur": 0.5}}, ValueError, "'curvatur'"),
        ({"max_evals": 0}, ValueError, "max_evals must be at least 1"),
        ({"max_evals": 2.5}, ValueError, "max_evals must be a whole"),
        ({"max_evals": "10"}, TypeError, "max_evals must be a number"),
        ({"max_time": -1}, ValueError, "max_time must be positive"),
        ({"target": np.nan}, ValueError, "target .* NaN"),
        ({"rng": -1}, ValueError, "rng must be"),
        ({"rng": "seven"}, TypeError, "rng must be"),
        ({"jac": "4-point"}, TypeError, "jac must be"),
        ({"callback": 1}, TypeError, "callback must be callable"),
        ({"workers": 0}, ValueError, "workers must be"),
        ({"workers": "two"}, TypeError, "workers must be"),
        ({"workers": 2, "vectorized": True}, ValueError, "not both"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_mistakes_are_named_before_any_evaluation(solve, mistake, kind, words):
    recorder = Recorder(rosenbrock)
    with pytest.raises(kind, match=words):
        solve(recorder, **{"x0": [1, 2]} | mistake)
    assert recorder.calls == 0


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"method": "mxhz"}, "belongs to minimize_local"),
        ({"x0": [1, 2, 3]}, "booth has 2 variables"),
        ({"bounds": [(0, 1)] * 3}, "booth has 2 variables"),
        ({"region": [(2, 3)] * 2, "bounds": [(0, 1)] * 2}, r"region\[0\]"),
        ({"region": [(0, 1), (2, 2)]}, r"region\[1\]"),
        ({"args": 1}, "takes no args"),
        ({"method": "hsthz", "options": {"curvatur": 0.5}}, "did you mean 'curvature'"),
        ({"method": "hsthz", "options": {"mhz_damping": 0.5}}, "mhz_damping must lie"),
        ({"method": "hsthz", "options": {"curvature": 1e-5}}, "must exceed sufficient_decrease"),
    ],
)
def test_mistakes_in_a_global_search(mistake, words):
    with pytest.raises(ValueError, match=words):
        hybridcg.minimize(hybridcg.problems.get("booth"), **mistake)


@every_driver
@pytest.mark.parametrize(
    "wrap",
    [
        int,
        np.int8,
        np.float32,
        np.longdouble,
        np.array,
        np.atleast_1d,
        np.atleast_2d,
        Fraction,
        Decimal,
    ],
)
def test_accepted_return_types(solve, wrap):
    assert solve(lambda x: wrap(7), [1.0], max_evals=3).fun == 7


@every_driver
@pytest.mark.parametrize(
    ("value", "kind", "words"),
    [
        (None, TypeError, "None"),
        (1 + 2j, TypeError, "complex"),
        (np.complex64(1), TypeError, "complex"),
        (np.array([1j]), TypeError, "complex"),
        ("3", TypeError, "str"),
        (np.ones(2), ValueError, "2 values"),
        ([], ValueError, "0 values"),
        ((1.0, np.ones(1)), TypeError, "jac=True"),
    ],
)
def test_refused_return_types(solve, value, kind, words):
    with pytest.raises(kind, match=words):
        solve(lambda x: value, [1.0])


@every_driver
@pytest.mark.parametrize(
    ("jac", "kind", "words"),
    [
        (lambda x: np.ones(3), ValueError, "jac.*length 3.*x has length 2"),
        (lambda x: None, TypeError, "jac gave NoneType"),
        (lambda x: x * 1j, TypeError, "real numbers"),
        (True, TypeError, r"must return \(value, gradient\)"),
    ],
)
def test_refused_gradients(solve, jac, kind, words):
    with pytest.raises(kind, match=words):
        solve(rosenbrock, [1, 2], jac=jac)


@pytest.mark.parametrize("solve", [hybridcg.minimize, hybridcg.minimize_local])
def test_each_argument_reaches_the_option_of_its_name(solve, monkeypatch):
    monkeypatch.setattr("hybridcg._solving.minimize.run", lambda request: request)
    given = {name: object() for name in inspect.signature(solve).parameters if name != "unknown"}
    request = solve(**given)
    assert {name: getattr(request, name) for name in given} == given
