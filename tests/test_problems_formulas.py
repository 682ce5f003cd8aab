"""The built-in problems compute what the literature says they do.

data/table2-local-minima.json holds rows of Table 2 of Alshamrani, Alrasheedi, Alnowibet, Mahdi
and Mohamed, "A Hybrid Stochastic Deterministic Algorithm for Solving Unconstrained Optimization
Problems", Mathematics 10(17) 3032, 2022, doi:10.3390/math10173032.
"""

import itertools
import json
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from numpy import cos, exp, pi, sin, sqrt
from numpy.testing import assert_allclose

from hybridcg import problems

TABLE2 = json.loads(
    (Path(__file__).parent / "data" / "table2-local-minima.json").read_text(), parse_float=Decimal
)

# Every remainder of a vector loop, and both sides of a block and of the scratch on the stack.
SIZES = [*range(1, 20), 21, 24, 33, 36, 127, 128, 129, 130, 132, 257, 480, 483]


def instances(name):
    found = []
    for n in SIZES:
        with suppress(ValueError):
            found.append(problems.get(name, n))
    assert found
    return found


def random_point(problem, rng):
    if problem.name == "lennard_jones":
        # A shaken lattice: two close atoms would drown every other pair.
        sites = rng.permutation(list(itertools.product(range(6), repeat=3)))[: problem.n // 3]
        return (1.1 * sites + rng.uniform(-0.1, 0.1, sites.shape)).ravel()
    return rng.uniform(*problem.region.T)


def index(x):
    return np.arange(1, x.size + 1)


def camel(x):
    u, v = x
    return 4 * u**2 - 2.1 * u**4 + u**6 / 3 + u * v - 4 * v**2 + 4 * v**4


def goldstein_price(x):
    u, v = x
    first = 19 - 14 * u + 3 * u**2 - 14 * v + 6 * u * v + 3 * v**2
    second = 18 - 32 * u + 12 * u**2 + 48 * v - 36 * u * v + 27 * v**2
    return (1 + (u + v + 1) ** 2 * first) * (30 + (2 * u - 3 * v) ** 2 * second)


def hartmann(x, steepness, centres):
    exponents = np.sum(steepness * (x - 1e-4 * np.array(centres)) ** 2, axis=1)
    return -np.dot([1, 1.2, 3, 3.2], exp(-exponents))


def hartmann3(x):
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]]
    return hartmann(x, [[3, 10, 30], [0.1, 10, 35]] * 2, centres)


def hartmann6(x):
    steepness = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    return hartmann(x, steepness, centres)


def shekel(x, wells):
    centres = np.transpose(
        [
            [4, 1, 8, 6, 3, 2, 5, 8, 6, 7],
            [4, 1, 8, 6, 7, 9, 5, 1, 2, 3.6],
            [4, 1, 8, 6, 3, 2, 3, 8, 6, 7],
            [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6],
        ]
    )
    widths = np.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5]) / 10
    return -np.sum(1 / (np.sum((x - centres) ** 2, axis=1) + widths)[:wells])


def levy(x):
    w = 1 + (x - 1) / 4
    middle = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * sin(pi * w[:-1] + 1) ** 2))
    return sin(pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


def levy_montalvo1(x):
    y = 1 + (x + 1) / 4
    middle = np.sum((y[:-1] - 1) ** 2 * (1 + 10 * sin(pi * y[1:]) ** 2))
    return pi / x.size * (10 * sin(pi * y[0]) ** 2 + middle + (y[-1] - 1) ** 2)


def levy_montalvo2(x):
    middle = np.sum((x[:-1] - 1) ** 2 * (1 + sin(3 * pi * x[1:]) ** 2))
    last = (x[-1] - 1) ** 2 * (1 + sin(2 * pi * x[-1]) ** 2)
    return 0.1 * (sin(3 * pi * x[0]) ** 2 + middle + last)


def colville(x):
    a, b, c, d = x
    valleys = 100 * (a**2 - b) ** 2 + (a - 1) ** 2 + (c - 1) ** 2 + 90 * (c**2 - d) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def branin(x):
    valley = x[1] - 5.1 / (4 * pi**2) * x[0] ** 2 + 5 / pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(x[0]) + 10


def powell(x):
    a, b, c, d = x.reshape(-1, 4).T
    return np.sum((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4)


def ackley(x):
    return 20 + np.e - 20 * exp(-0.2 * sqrt(np.mean(x**2))) - exp(np.mean(cos(2 * pi * x)))


def lennard_jones(x):
    atoms = x.reshape(-1, 3)
    i, j = np.triu_indices(len(atoms), 1)
    squared = np.sum((atoms[i] - atoms[j]) ** 2, axis=1)
    return 4 * np.sum(squared**-6 - squared**-3)


def schwefel(x):
    # The sign is taken out by hand because abs would lose a complex step.
    return np.sum(418.9828872724337 - x * sin(sqrt(x * np.sign(x.real))))


TEXTBOOK = {
    "ackley": ackley,
    "bohachevsky1": lambda x: (
        x[0] ** 2 + 2 * x[1] ** 2 - 0.3 * cos(3 * pi * x[0]) - 0.4 * cos(4 * pi * x[1]) + 0.7
    ),
    "booth": lambda x: (x[0] + 2 * x[1] - 7) ** 2 + (2 * x[0] + x[1] - 5) ** 2,
    "branin": branin,
    "colville": colville,
    "de_jong": lambda x: x @ x,
    "extended_rosenbrock": lambda x: np.sum(100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2),
    "goldstein_price": goldstein_price,
    "griewank": lambda x: 1 + x @ x / 4000 - np.prod(cos(x / sqrt(index(x)))),
    "hartmann3": hartmann3,
    "hartmann6": hartmann6,
    "hump": lambda x: camel(x) + 1.0316285,
    "lennard_jones": lennard_jones,
    "levy": levy,
    "levy_montalvo1": levy_montalvo1,
    "levy_montalvo2": levy_montalvo2,
    "matyas": lambda x: 0.26 * (x @ x) - 0.48 * x[0] * x[1],
    "powell": powell,
    "rastrigin": lambda x: 10 * x.size + np.sum(x**2 - 10 * cos(2 * pi * x)),
    "rastrigin18": lambda x: np.sum(x**2 - cos(18 * x)),
    "rosenbrock": lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),
    "schwefel": schwefel,
    "shekel5": lambda x: shekel(x, 5),
    "shekel7": lambda x: shekel(x, 7),
    "shekel10": lambda x: shekel(x, 10),
    "shubert": lambda x: np.prod(sum(j * cos((j + 1) * x + j) for j in range(1, 6))),
    "six_hump_camel": camel,
    "sphere": lambda x: x @ x,
    "sum_squares": lambda x: index(x) @ x**2,
    "trid": lambda x: np.sum((x - 1) ** 2) - x[1:] @ x[:-1],
    "zakharov": lambda x: x @ x + (index(x) @ x / 2) ** 2 + (index(x) @ x / 2) ** 4,
}

every_name = pytest.mark.parametrize("name", problems.names())


@every_name
def test_value_and_gradient_match_the_textbook(name):
    rng = np.random.default_rng(1)
    for problem in instances(name):
        x = random_point(problem, rng)
        value, gradient = problem.value_and_gradient(x)
        assert value == pytest.approx(TEXTBOOK[name](x), rel=1e-10)
        # A complex step differentiates the textbook formula to rounding error.
        chosen = sorted({*range(min(problem.n, 36)), *range(problem.n)[-9:]})
        steps = 1e-30j * np.eye(problem.n)[chosen]
        expected = [TEXTBOOK[name](x + step).imag / 1e-30 for step in steps]
        assert_allclose(gradient[chosen], expected, rtol=1e-9, atol=1e-12 * abs(gradient).max())


@every_name
def test_gradient_matches_central_differences_in_and_beyond_the_region(name):
    rng = np.random.default_rng(2)
    problem = problems.get(name)
    for stretch in [1, 1, 1.5, 1.5]:
        x = stretch * random_point(problem, rng)
        expected = [(problem(x + h) - problem(x - h)) / 2e-5 for h in 1e-5 * np.eye(problem.n)]
        tolerance = 1e-6 * np.abs(expected).max() + 1e-9 * abs(problem(x))
        assert_allclose(problem.gradient(x), expected, rtol=0, atol=tolerance)


@every_name
def test_value_has_the_same_bits_with_a_gradient_and_at_any_address(name):
    rng = np.random.default_rng(3)
    for problem in instances(name):
        for offset in range(8):
            x = random_point(problem, rng)
            moved = np.concatenate([np.zeros(offset), x])[offset:]
            assert problem(x) == problem.value_and_gradient(moved)[0]


@every_name
def test_x_min_is_a_stationary_point_with_value_f_min(name):
    for problem in instances(name):
        if problem.x_min is None:
            assert name == "lennard_jones"
            continue
        lower, upper = problem.region.T
        assert np.all((lower <= problem.x_min) & (problem.x_min <= upper))
        value, gradient = problem.value_and_gradient(problem.x_min)
        assert value == pytest.approx(problem.f_min, rel=1e-12, abs=2e-13 * problem.n)
        assert abs(gradient).max() <= 1e-12 * max(1, abs(value))


@every_name
def test_nan_gives_nan_and_infinity_gives_no_false_minimum(name):
    problem = problems.get(name)
    x = random_point(problem, np.random.default_rng(4))
    for i in range(problem.n):
        here = np.arange(problem.n) == i
        assert np.isnan(problem(np.where(here, np.nan, x)))
        for far in [np.inf, -np.inf, 1e300, -1e300, 1e30]:
            assert not problem(np.where(here, far, x)) < problem.f_min


@pytest.mark.parametrize("row", TABLE2, ids=lambda row: row["problem"])
def test_local_minima_of_the_papers_table(row):
    problem = problems.get(row["problem"], len(row["x"]))
    value, gradient = problem.value_and_gradient([float(entry) for entry in row["x"]])
    printed = Decimal(row["f"])
    last_digit = 10.0 ** printed.as_tuple().exponent if printed % 1 else 0
    # The paper's 0.8161645 for hump is off by two in that digit, by its own row for the camel.
    assert value == pytest.approx(float(printed), abs=max(2 * last_digit, 1e-10))
    assert abs(gradient).max() < 1e-4


def test_sine_is_accurate_at_every_magnitude():
    # Rastrigin's gradient is 2x + 20 pi sin(2 pi x). The reference takes off whole turns exactly.
    rng = np.random.default_rng(5)
    x = rng.uniform(-1, 1, 20_000) * 10.0 ** rng.uniform(-20, 20, 20_000)
    x[:5000] = rng.uniform(-1, 1, 5000)
    halves = np.rint(2 * x)
    wave = 20 * pi * sin(pi * (2 * x - halves)) * np.where(halves % 2, -1, 1)
    error = problems.get("rastrigin", x.size).gradient(x) - (2 * x + wave)
    assert np.all(abs(error) <= 4 * np.finfo(float).eps * (abs(2 * x) + abs(wave)))


def test_griewank_gradient_where_a_cosine_vanishes():
    for first in pi / 2 + np.spacing(pi / 2) * np.arange(-4, 5):
        gradient = problems.get("griewank", 3).gradient([first, 0, 0])
        assert_allclose(gradient, [1 + first / 2000, 0, 0], atol=1e-14)


def test_schwefel_continues_smoothly_and_stays_above_f_min():
    problem = problems.get("schwefel", 1)
    beyond = np.geomspace(500, 1e5, 3000)
    assert min(problem([x]) for x in [*beyond, *-beyond]) > 200
    for edge in [-500, 500]:
        left, right = (problem.value_and_gradient([edge + step]) for step in [-1e-9, 1e-9])
        assert_allclose(np.hstack(left), np.hstack(right), atol=1e-7)


def icosahedron():
    golden = (1 + sqrt(5)) / 2
    corners = [(0, a, b * golden) for a in (-1, 1) for b in (-1, 1)]
    shell = [np.roll(corner, turn) for corner in corners for turn in range(3)]
    return 0.57 * np.array([(0, 0, 0), *shell])


def truncated_octahedron():
    sites = itertools.product(range(-2, 3), repeat=3)
    return 0.78 * np.array([site for site in sites if sum(site) % 2 and np.dot(site, site) <= 5])


@pytest.mark.parametrize("atoms", [icosahedron(), truncated_octahedron()], ids=len)
def test_known_clusters_relax_to_f_min_inside_the_region(atoms):
    x = atoms.ravel()
    problem = problems.get("lennard_jones", x.size)
    for _ in range(500):
        x = x - 1e-3 * problem.gradient(x)
    assert problem(x) == pytest.approx(problem.f_min, abs=5e-7)
    assert abs(x).max() < problem.region[0, 1] < 1.5 * np.linalg.norm(atoms, axis=1).max()


@pytest.mark.parametrize("atoms", [2, 5, 6, 8])
def test_coincident_atoms_have_infinite_energy(atoms):
    problem = problems.get("lennard_jones", 3 * atoms)
    for i, j in itertools.combinations(range(atoms), 2):
        x = np.arange(3.0 * atoms).reshape(-1, 3)
        x[i] = x[j]
        assert problem(x.ravel()) == problem.value_and_gradient(x.ravel())[0] == np.inf


EVALUATE_ELSEWHERE = """
import pickle, sys
from hybridcg._core.base import simd
cases = pickle.load(sys.stdin.buffer)
results = [(problem(x), *problem.value_and_gradient(x)) for problem, x in cases]
with open(sys.argv[1], "wb") as file:
    pickle.dump((simd.instruction_set, results), file)
"""


def test_baseline_instruction_set_agrees_with_the_default(tmp_path):
    rng = np.random.default_rng(6)
    chosen = [problem for name in problems.names() for problem in instances(name)]
    chosen += [problem.shifted(rng=1).rotated(rng=2) for problem in instances("levy")[:20]]
    cases = [(problem, random_point(problem, rng)) for problem in chosen]
    subprocess.run(
        [sys.executable, "-c", EVALUATE_ELSEWHERE, tmp_path / "results"],
        input=pickle.dumps(cases),
        env={**os.environ, "HYBRIDCG_SIMD": "baseline"},
        check=True,
    )
    instruction_set, results = pickle.loads((tmp_path / "results").read_bytes())
    assert instruction_set == "baseline"
    for (problem, x), (value_alone, value, gradient) in zip(cases, results, strict=True):
        assert value_alone == value == pytest.approx(problem(x), rel=1e-10), problem
        assert_allclose(gradient, problem.gradient(x), rtol=1e-9, atol=1e-12 * abs(gradient).max())
