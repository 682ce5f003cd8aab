"""Looking up, calling, shifting, rotating and pickling the built-in problems."""

import doctest
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hybridcg import problems
from hybridcg._core.base.native import NativeFunction
from hybridcg.problems import Problem, get


def orthogonal(n, seed):
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]


def test_paper_suite_has_46_distinct_instances_and_14_multimodal():
    suite = problems.paper_suite()
    assert len({(problem.name, problem.n) for problem in suite}) == len(suite) == 46
    assert [problem.multimodal for problem in suite] == [True] * 14 + [False] * 32
    assert all(isinstance(problem, NativeFunction) and problem.has_gradient for problem in suite)


def test_names_ignore_letter_case():
    assert get("Six_Hump_CAMEL").name == Problem("Six_Hump_CAMEL", 2).name == "six_hump_camel"
    assert repr(get("ROSENBROCK", np.int32(7))) == "<Problem rosenbrock, n=7>"


@pytest.mark.parametrize(
    ("name", "n", "error", "message"),
    [
        ("rosenbrok", None, ValueError, "did you mean 'rosenbrock'"),
        ("?", None, ValueError, "choose from ackley, "),
        (None, None, TypeError, "name must be a string"),
        ("booth", 3, ValueError, "booth needs n = 2, but n is 3"),
        ("powell", 6, ValueError, r"n = 4, 8, \.\.\., but n is 6"),
        ("rosenbrock", 1, ValueError, "but n is 1"),
        ("sphere", 0, ValueError, "but n is 0"),
        ("shubert", 201, ValueError, "200, but n is 201"),
        ("lennard_jones", 13, ValueError, "three coordinates per atom"),
        ("sphere", 10**30, ValueError, "n must be at most"),
        ("sphere", 2.0, TypeError, "n must be an integer"),
        ("sphere", True, TypeError, "n must be an integer"),
    ],
)
def test_bad_look_ups_say_what_is_wrong(name, n, error, message):
    with pytest.raises(error, match=message):
        get(name, n)


@pytest.mark.parametrize(("name", "n"), [("booth", 1), ("powell", 6), ("boot", 2), ("booths", 2)])
def test_the_compiled_table_checks_for_itself(name, n):
    with pytest.raises(ValueError, match="no built-in problem"):
        Problem(name, n)


def test_listing_for_the_command_line():
    rows = {row.name: row for row in problems._families()}
    assert list(rows) == problems.names()
    assert rows["branin"][1:4] == ("2", 2, "[-5, 10] x [0, 15]")
    assert rows["powell"][1:4] == ("4, 8, ...", 8, "[-4, 5]")


def test_region_and_x_min_are_cached_and_read_only():
    problem = get("trid", 4)
    assert_array_equal(problem.region, [[-16, 16]] * 4)
    assert problem.region.dtype == np.float64
    assert problem.region.flags.c_contiguous
    assert problem.region is problem.region
    for array in [problem.region, problem.x_min, problem.shifted(1).x_min]:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_a_huge_problem_allocates_nothing_until_asked():
    tracemalloc.start()
    try:
        problem = get("extended_rosenbrock", 10**7)
        assert (problem.f_min, problem.n) == (0, 10**7)
        assert "10000000" in repr(pickle.loads(pickle.dumps(problem)))
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("atoms", [41, 76, 1000])
def test_unlisted_clusters_have_no_known_minimum(atoms):
    problem = get("lennard_jones", 3 * atoms)
    assert problem.f_min is None
    assert problem.x_min is None


@pytest.mark.parametrize(
    "x",
    [
        [1, 2, 3],
        (1.0, 2.0, 3.0),
        np.array([1, 2, 3]),
        np.array([1, 2, 3], dtype=np.float32),
        np.array([1, 2, 3], dtype=np.dtype(float).newbyteorder()),
        np.array([3.0, 2.0, 1.0])[::-1],
        np.array([1.0, 0.0, 2.0, 0.0, 3.0])[::2],
        np.frombuffer(np.array([1.0, 2.0, 3.0]).tobytes()),
        np.frombuffer(b"." + np.array([1.0, 2.0, 3.0]).tobytes(), offset=1),
    ],
)
def test_any_real_vector_is_accepted(x):
    problem = get("sum_squares", 3)
    assert problem(x) == 36
    assert_array_equal(problem.gradient(x), [2, 8, 18])


@pytest.mark.parametrize("x", [1.0, [], np.ones(2), np.ones(4), np.ones((3, 1)), np.array(1.0)])
def test_wrong_shape_is_refused(x):
    problem = get("sphere", 3)
    for method in [problem, problem.gradient, problem.value_and_gradient]:
        with pytest.raises(ValueError, match=r"x must have shape \(3,\)"):
            method(x)


@pytest.mark.parametrize("x", [None, np.ones(3, dtype=complex), ["1", "2", "3"]])
def test_what_is_not_real_is_refused(x):
    with pytest.raises(TypeError, match="real numbers"):
        get("sphere", 3)(x)


@pytest.mark.parametrize("n", [2, 7, 1030])
def test_shifts_and_rotations_compose_as_their_formulas_do(n):
    rng = np.random.default_rng(1)
    problem = get("rosenbrock", n)
    for step in range(4):
        x = rng.uniform(-2, 2, n)
        if step % 2:
            matrix = orthogonal(n, step) if n < 100 else np.eye(n)[rng.permutation(n)]
            changed, x_min = problem.rotated(matrix), problem.x_min
            value, gradient = problem.value_and_gradient(x_min + matrix @ (x - x_min))
            gradient = matrix.T @ gradient
        else:
            offset = rng.uniform(-1, 1, n)
            changed, x_min = problem.shifted(offset), problem.x_min + offset
            value, gradient = problem.value_and_gradient(x - offset)
        assert changed(x) == changed.value_and_gradient(x)[0] == pytest.approx(value, rel=1e-12)
        assert_allclose(changed.gradient(x), gradient, atol=1e-12 * abs(gradient).max())
        assert_array_equal(changed.x_min, x_min)
        problem = changed


@pytest.mark.parametrize("name", sorted(set(problems.names()) - {"lennard_jones"}))
def test_random_placement_keeps_the_minimum_in_the_region(name):
    original = get(name)
    problem = original.shifted(rng=1).rotated(rng=2).shifted(rng=3)
    lower, upper = problem.region.T
    assert_array_equal(problem.region, original.region)
    assert np.all(abs(problem.x_min - (lower + upper) / 2) <= 0.4 * (upper - lower))
    assert np.all(problem.x_min != original.x_min)
    assert problem.f_min == original.f_min
    assert problem(problem.x_min) == original(original.x_min)
    points = np.random.default_rng(4).uniform(lower, upper, (300, problem.n))
    assert min(map(problem, points)) > problem.f_min


def test_region_follows_a_shift_when_x_min_is_unknown():
    original = get("lennard_jones", 6)
    offset = np.array([10.0, 0, 0, -10, 0, 0])
    problem = original.shifted(offset).rotated(-np.eye(6))
    assert problem.x_min is None
    assert_allclose(problem.region, original.region + offset[:, None])
    assert problem(offset + np.array([0, 0, 0.5, 0, 0, -0.5]) * 2 ** (1 / 6)) == pytest.approx(-1)


@pytest.mark.parametrize("method", [Problem.shifted, Problem.rotated])
def test_the_seed_decides_a_random_placement(method):
    problem, x = get("rastrigin", 5), np.linspace(0.1, 1, 5)
    value = method(problem, rng=3)(x)
    assert method(problem, rng=np.random.default_rng(3))(x) == value
    assert method(problem, rng=4)(x) != value
    assert method(problem)(x) != method(problem)(x)


def test_a_problem_keeps_its_own_copy_of_the_matrix():
    matrix = np.asfortranarray([[0.0, 1.0], [-1.0, 0.0]])
    problem = get("booth").rotated(matrix)
    matrix[:] = 0
    assert problem([2, 3]) == get("booth")([1, 2])


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        (Problem.shifted, [0, 6], r"moves x_min\[1\] to 6.0, outside"),
        (Problem.shifted, [1, 2, 3], r"shape \(2,\)"),
        (Problem.shifted, np.nan, "finite"),
        (Problem.rotated, np.eye(3), r"shape \(2, 2\)"),
        (Problem.rotated, [[1, 1], [0, 1]], "orthogonal"),
        (Problem.rotated, [[1, np.inf], [0, 1]], "finite"),
    ],
)
def test_bad_placements_say_what_is_wrong(method, argument, message):
    with pytest.raises(ValueError, match=message):
        method(get("sphere", 2), argument)
    with pytest.raises(TypeError, match="not both"):
        method(get("sphere", 2), argument, rng=1)


@pytest.mark.parametrize("name", ["branin", "schwefel", "lennard_jones"])
def test_pickling_keeps_every_bit(name):
    plain = get(name)
    shifted = plain.shifted(rng=1)
    x = np.random.default_rng(1).uniform(*plain.region.T)
    for problem in [plain, shifted, plain.rotated(rng=2), shifted.rotated(rng=2)]:
        copy = pickle.loads(pickle.dumps(problem))
        assert (repr(copy), copy(x)) == (repr(problem), problem(x))
        assert_array_equal(copy.region, problem.region)
        assert_array_equal(copy.x_min, problem.x_min)


def test_threads_can_share_a_problem():
    # Large enough that calls release the GIL.
    problem = get("lennard_jones", 300).shifted(rng=1).rotated(rng=2)
    points = np.random.default_rng(1).uniform(*problem.region.T, (200, problem.n))
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(
            list(pool.map(problem.gradient, points)), list(map(problem.gradient, points))
        )


@pytest.mark.parametrize("documented", [problems, Problem])
def test_docstring_examples(documented):
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(documented):
        runner.run(test)
    assert runner.tries > 5
    assert runner.failures == 0
