"""The factorizations, the QP solver and the trust region, against their defining conditions."""

import numpy as np
import pytest
from scipy import sparse
from support import positive_definite

from hybridcg._core.python import algebra

INF = np.inf


@pytest.mark.parametrize("n", [1, 2, 9, 40, 48, 131])
@pytest.mark.parametrize("shift", [0, 0.5])
def test_cholesky_agrees_with_lapack(n, shift):
    matrix = positive_definite(np.random.default_rng(n), n)
    expected = np.linalg.cholesky(matrix + shift * np.eye(n))
    np.testing.assert_allclose(algebra.cholesky(matrix, shift), expected, atol=1e-11)


@pytest.mark.parametrize("more", [0, 63])
def test_cholesky_refuses_what_is_not_positive_and_keeps_an_empty_row(more):
    def factor_of(corner):
        return algebra.cholesky(sparse.block_diag([np.eye(more), corner]).toarray(), 0)

    for corner in ([[1.0, 2], [2, 1]], [[np.nan]], [[0.0, 1], [1, 0]]):
        assert factor_of(corner) is None
    assert np.array_equal(factor_of(np.diag([4.0, 0, 9])), np.diag([1] * more + [2, 0, 3]))


@pytest.mark.parametrize("block_size", [1, 7, 256])
@pytest.mark.parametrize(("m", "n"), [(1, 1), (3, 5), (40, 6), (300, 30)])
@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_the_triangle_keeps_the_products_of_the_columns(m, n, block_size, unit):
    rows = np.random.default_rng(m).normal(size=(m, n))
    rows[:, -1] = rows[:, 0]
    triangle = algebra.triangle_of(unit * rows, block_size) / unit
    assert not np.tril(triangle, -1).any()
    np.testing.assert_allclose(triangle.T @ triangle, rows.T @ rows, atol=1e-13 * m)


@pytest.mark.parametrize("block_size", [1, 16])
def test_the_triangle_keeps_what_the_normal_equations_lose(block_size):
    rows = np.vander(np.linspace(0, 1, 50), 14)
    found = np.linalg.svd(algebra.triangle_of(rows, block_size), compute_uv=False)
    np.testing.assert_allclose(found, np.linalg.svd(rows, compute_uv=False), rtol=1e-5)
    assert found[-1] < 1e-9 * found[0]


@pytest.mark.parametrize("n", [1, 2, 7, 25])
def test_orthogonal_rows_have_the_singular_values_for_lengths(n):
    matrix = positive_definite(np.random.default_rng(n), n, 1e6)
    turned = algebra.with_orthogonal_rows(matrix)
    lengths = np.linalg.norm(turned, axis=1)
    np.testing.assert_allclose(turned @ turned.T / np.outer(lengths, lengths), np.eye(n), atol=1e-9)
    np.testing.assert_allclose(np.sort(lengths), np.linalg.eigvalsh(matrix), rtol=1e-8)


def draw_program(rng, n, m):
    """With a known feasible point, open sides, equalities and rows that repeat others."""
    rows = rng.normal(size=(m, n)) * 10 ** rng.uniform(-3, 3, (m, 1))
    rows[-1] = 2 * rows[0] - rows[m // 2] if m > 2 else rows[-1]
    every_row = np.vstack([np.eye(n), rows])
    inside = every_row @ rng.normal(size=n)
    room = np.linalg.norm(every_row, axis=1) * rng.choice([0.1, 1, INF], (2, n + m))
    room[:, n + rng.choice(m, min(m, n) // 3, replace=False)] = 0
    return rows, every_row, inside - room[0], inside + room[1]


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 5), (6, 3), (10, 40), (40, 25)])
def test_a_quadratic_program_meets_the_kkt_conditions(n, m):
    rng, active = np.random.default_rng([n, m]), 0
    for _ in range(40):
        hessian, gradient = positive_definite(rng, n), 100 * rng.normal(size=n)
        rows, every_row, lower, upper = draw_program(rng, n, m)
        factor = np.linalg.cholesky(hessian)
        step, multipliers = algebra.quadratic_program(factor, gradient, rows, lower, upper)
        level, error = every_row @ step, 1e-9 * np.linalg.norm(every_row, axis=1)
        np.testing.assert_allclose(hessian @ step + gradient, multipliers @ every_row, atol=1e-7)
        assert np.all((lower - error <= level) & (level <= upper + error))
        assert np.all((level <= lower + error)[multipliers > 0])
        assert np.all((level >= upper - error)[multipliers < 0])
        active += np.count_nonzero(multipliers)
    assert active > 10 * n


def test_dependent_equalities_are_solved_unless_they_disagree():
    rows = np.array([[1.0, 1, 0], [0, 1, 1], [1, 2, 1]])

    def solve(*totals):
        limits = (np.array([side] * 3 + list(totals)) for side in (-INF, INF))
        return algebra.quadratic_program(np.eye(3), np.zeros(3), rows, *limits)

    np.testing.assert_allclose(solve(0.1, 0.2, 0.3)[0], [0, 0.1, 0.1], atol=1e-15)
    assert solve(0.1, 0.2, 0.3001) is None


@pytest.mark.parametrize("n", [1, 3, 12])
@pytest.mark.parametrize("side", [INF, 0.05])
def test_a_trust_region_step_meets_the_kkt_conditions(n, side):
    rng, on_sphere, least_damping = np.random.default_rng(n), 0, 1e-20
    for _ in range(60):
        jacobian = rng.normal(size=(n + 4, n)) * np.geomspace(1, 1e-3, n)
        residuals, radius = rng.normal(size=n + 4), 10 ** rng.uniform(-3, 5)
        triangle = np.linalg.qr(np.column_stack([jacobian, residuals]), mode="r").copy()
        step, damping, decrease = algebra.trust_region_step(
            triangle, radius, least_damping, np.full(n, -side), np.full(n, side)
        )
        after = residuals + jacobian @ step
        slopes = jacobian.T @ after + damping * step
        is_held = np.isclose(abs(step), side, rtol=1e-9, atol=0)
        assert np.all(abs(step) <= side)
        np.testing.assert_allclose(slopes[~is_held], 0, atol=1e-9)
        assert np.all((slopes * step)[is_held] <= 0)
        assert decrease == pytest.approx(residuals @ residuals - after @ after, abs=1e-11)
        assert np.linalg.norm(step) <= 1.1 * radius
        if damping > least_damping:
            on_sphere += 1
            assert np.linalg.norm(step) >= 0.9 * radius
    assert 5 < on_sphere < 58


def sparse_factor(matrix, early=None, late=0):
    lower, n = sparse.csr_array(sparse.tril(matrix)), matrix.shape[0]
    starts, columns = lower.indptr.astype(np.int64), lower.indices.astype(np.int32)
    factor = algebra.SparseFactor(n, starts, columns, n if early is None else early, late)
    assert sorted(factor.order) == list(range(n))
    return factor, factor.factor(lower.data)


def grid(side):
    line = sparse.diags([-1.0, 2.1, -1], [-1, 0, 1], (side, side))
    return sparse.kronsum(line, line)


@pytest.mark.parametrize("seed", range(30))
def test_the_sparse_factor_solves_and_counts_the_negative_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([1, 2, 10, 60, 250])
    entries = rng.normal(size=(n, n)) * (rng.random((n, n)) < rng.choice([0.003, 0.02, 0.1, 1]))
    matrix = entries + entries.T
    np.fill_diagonal(matrix, (1 + abs(matrix).sum(axis=1)) * rng.choice([-1, 1], n))
    factor, negative = sparse_factor(matrix, rng.integers(n + 1), rng.integers(min(n, 3)))
    assert negative == (np.linalg.eigvalsh(matrix) < 0).sum()
    x = rng.normal(size=n)
    np.testing.assert_allclose(factor.solve(matrix @ x), x, atol=1e-12)


def test_a_constraint_needs_no_diagonal():
    rows = sparse.diags([1.0, -1], [0, 1], (99, 100))
    matrix = sparse.bmat([[grid(10), rows.T], [rows, None]])
    factor, negative = sparse_factor(matrix, early=100)
    assert negative == 99
    np.testing.assert_allclose(factor.solve(matrix @ np.arange(199.0)), np.arange(199), atol=1e-8)


def test_a_singular_matrix_has_no_factor():
    assert sparse_factor(np.ones((2, 2)))[1] is None


def test_the_order_keeps_a_grid_sparse():
    # Its own order would fill the band, with 60 entries in a row.
    assert sparse_factor(grid(60))[0].size < 18 * 60**2


def test_dense_rows_fill_nothing():
    n = 5000
    band = sparse.diags([1.0, 4, 1], [-1, 0, 1], (n, n))
    matrix = sparse.bmat([[np.eye(3) * n, np.ones((3, n))], [np.ones((n, 3)), band]])
    assert sparse_factor(matrix)[0].size == n - 1 + 3 * n + 3


@pytest.mark.parametrize("n", [1, 2, 30])
def test_the_updated_factor_meets_the_secant_equation_or_its_damped_form(n):
    rng = np.random.default_rng(n)
    matrix, moves = positive_definite(rng, n), rng.normal(size=(6, n))
    moves[-1] = moves[-2]  # whose curvature is then known, and needs no damping
    changes = moves @ matrix
    factor = algebra.damped_bfgs(moves, changes)
    np.testing.assert_allclose(factor @ factor.T @ moves[-1], changes[-1], rtol=1e-9)
    turned = algebra.damped_bfgs(np.r_[moves, moves[-1:]], np.r_[changes, -changes[-1:]])
    assert np.sum((moves[-1] @ turned) ** 2) == pytest.approx(0.2 * moves[-1] @ changes[-1])
