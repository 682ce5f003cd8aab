"""The nine rules for β, against the paper's formulas and its Lemma 1."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.linalg import norm
from support import RULES, Recorder

import hybridcg
from hybridcg._core.python import inspection
from hybridcg._core.python.limits import LOCAL_METHODS


def expected_beta(rule, g, old, d, damping):
    y = g - old
    numerator = (y @ g) * (d @ y) - 2 * (y @ y) * (d @ g)
    damped = numerator / max(damping * (y @ y) * (d @ d), (d @ y) ** 2)
    return {
        "hs": y @ g / (d @ y),
        "fr": g @ g / (old @ old),
        "prp": y @ g / (old @ old),
        "ls": -(y @ g) / (d @ old),
        "dy": g @ g / (d @ y),
        "hz": (y - 2 * d * (y @ y) / (d @ y)) @ g / (d @ y),
        "hz+": max(numerator / (d @ y) ** 2, -1 / (norm(d) * min(0.01, norm(old)))),
        "mhz": damped,
        "mxhz": damped,
    }[rule]


def random_triples(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        yield rng.normal(size=(3, rng.integers(1, 12))) * 10 ** rng.uniform(-2, 2, (3, 1))


@pytest.mark.parametrize("rule", RULES)
def test_beta_matches_its_formula(rule):
    for g, old, d in random_triples(300):
        beta = inspection.beta(LOCAL_METHODS[rule], g, old, d, 0.95)
        assert beta == pytest.approx(expected_beta(rule, g, old, d, 0.95), rel=1e-7)


@pytest.mark.parametrize("rule", ["hs", "dy", "hz", "mhz", "mxhz", "fr", "prp", "ls"])
def test_a_vanishing_denominator_restarts(rule):
    zero = np.zeros(2)
    assert inspection.beta(LOCAL_METHODS[rule], np.ones(2), zero, zero, 1.0) == 0


@pytest.mark.parametrize("mix", [0.9, 1.0, 3.0, 100.0])
def test_lemma_one_bounds_the_direction(mix):
    for g, old, d in random_triples(1000):
        new = -g + inspection.beta(LOCAL_METHODS["mxhz"], g, old, d, mix) * d
        assert g @ new <= -(1 - 7 / (8 * mix)) * (g @ g)
        assert norm(new) <= (1 + 6 / mix) * norm(g)


def quadratic(n, seed):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return basis * np.linspace(1, 20, n) @ basis.T, rng.normal(size=n)


# MHZ and MXHZ damp β on purpose, and give up this property.
@pytest.mark.parametrize("rule", ["hs", "fr", "prp", "ls", "dy", "hz", "hz+"])
@pytest.mark.parametrize("n", [2, 5, 8])
def test_exact_searches_end_on_a_quadratic_in_n_steps(rule, n):
    matrix, start = quadratic(n, n)
    result = hybridcg.minimize_local(
        lambda x: (0.5 * x @ matrix @ x, matrix @ x),
        start,
        jac=True,
        method=rule,
        gtol=1e-7,
        options={"strong_wolfe": True, "sufficient_decrease": 1e-10, "curvature": 1e-9},
    )
    assert result.success
    assert result.nit <= n


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("strong", [False, True])
def test_every_step_of_a_descent_meets_the_wolfe_conditions(rule, strong):
    problem = hybridcg.problems.get("rosenbrock", 4)
    points = [np.array([-1.2, 1, 0.5, 2])]
    recorder = Recorder(problem)
    hybridcg.minimize_local(
        recorder,
        points[0],
        jac=problem.gradient,
        method=rule,
        max_iter=15,
        options={"strong_wolfe": strong, "sufficient_decrease": 0.01, "curvature": 0.3},
        callback=lambda _: points.append(recorder.points[-1]),
    )
    assert len(points) == 16
    for old, new in pairwise(points):
        before, after = (problem.gradient(x) @ (new - old) for x in (old, new))
        assert problem(new) <= problem(old) + 0.01 * before < problem(old)
        assert 0.3 * before <= after <= (-0.3 * before if strong else np.inf)
