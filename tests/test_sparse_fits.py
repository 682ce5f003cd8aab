"""Fits whose Jacobian is sparse, or too large for a triangle."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, sparse

import hybridcg
from bench.scalable.fits import FITS, absorption, spectra, survey
from hybridcg import Status, least_squares, least_squares_local


def given(fit, how):
    if how == "sparsity":
        return {"jac_sparsity": fit.jacobian(fit.start)}
    return {"jac": fit.jacobian if how == "sparse" else lambda p: fit.jacobian(p).toarray()}


def solve(fit, how, **more):
    more = {"bounds": (fit.lower, np.inf), **given(fit, how), **more}
    return least_squares_local(fit.residuals, fit.start, **more)


def errors_by_inverse(jacobian, value):
    rows, n = jacobian.shape
    return np.sqrt(np.linalg.inv((jacobian.T @ jacobian).toarray()).diagonal() * value / (rows - n))


def linear(matrix, data, how, **more):
    derivatives = {"jac": lambda p: matrix} if how == "sparse" else {"jac_sparsity": matrix}
    start = np.zeros(matrix.shape[1])
    return least_squares_local(lambda p: matrix @ p - data, start, **derivatives, **more)


def banded(n, seed):
    rng = np.random.default_rng(seed)
    bands = rng.normal(size=(4, n)) * 10 ** rng.uniform(-2, 2, n)
    matrix = sparse.vstack([sparse.dia_array((bands, [0, 1, 2, 7]), (n, n)), sparse.eye_array(n)])
    return matrix.tocsr(), rng.normal(size=2 * n)


BOTH = pytest.mark.parametrize("how", ["sparse", "sparsity"])


@BOTH
@pytest.mark.parametrize("n", [60, 700])
@pytest.mark.parametrize("family", FITS.values())
def test_a_fit_ends_stationary_with_the_errors_of_the_dense_inverse(family, n, how):
    result = solve(fit := family(n), how)
    jacobian = fit.jacobian(result.x)
    slopes = jacobian.T @ result.residuals / sparse.linalg.norm(jacobian, axis=0)
    assert result.status == Status.CONVERGED
    assert np.where(result.on_bound < 0, -slopes, abs(slopes)).max() < 1e-4 * result.fun**0.5
    assert result.stderr == pytest.approx(errors_by_inverse(jacobian, result.fun), rel=1e-3)
    assert result.nfev < (40 if how == "sparse" else 500)


def test_two_thousand_parameters_take_fewer_than_a_hundred_calls():
    t, count, rng = np.linspace(-3, 3, 50), 1000, np.random.default_rng(0)

    def model(p):
        return np.outer(p[1 : count + 1], np.exp(-((t / p[0]) ** 2))) + p[count + 1 :, None]

    y = model(np.r_[1.2, rng.normal(2, 0.3, 2 * count)]) + rng.normal(0, 0.05, (count, 50))
    block = sparse.kron(sparse.eye(count), np.ones((50, 1)))
    result = least_squares_local(
        lambda p: (model(p) - y).ravel(),
        np.ones(2 * count + 1),
        jac_sparsity=sparse.hstack([np.ones((50 * count, 1)), block, block]),
    )
    assert (result.success, result.covariance) == (True, None)
    assert abs(result.x[0] - 1.2) < 4 * result.stderr[0] < 0.01
    assert result.nfev < 100


@BOTH
@pytest.mark.parametrize("loss", ["linear", "soft_l1", "cauchy"])
def test_it_agrees_with_the_dense_fit_under_a_loss_and_with_fixed_parameters(loss, how):
    fit = spectra(60)
    box = np.tile([-np.inf, 2.5], (len(fit.start), 1))
    box[[2, 9]] = [[0.5, 0.5], [1, 1]]
    fit.start = np.clip(fit.start, *box.T)
    ours, dense = (solve(fit, each, loss=loss, f_scale=0.2, bounds=box) for each in (how, "dense"))
    assert ours.success
    assert ours.fun == pytest.approx(dense.fun, rel=1e-8)
    assert ours.covariance == pytest.approx(dense.covariance, rel=1e-2, abs=1e-8)
    assert np.array_equal(ours.on_bound, dense.on_bound)


@BOTH
@pytest.mark.parametrize("seed", range(4))
def test_a_linear_fit_in_a_box_reaches_the_least_of_bvls(seed, how):
    matrix, data = banded(80, seed)
    result = linear(matrix, data, how, bounds=(-0.01, 0.2))
    right = optimize.lsq_linear(matrix.toarray(), data, (-0.01, 0.2), "bvls", tol=1e-14)
    assert result.success
    assert result.fun == pytest.approx(2 * right.cost, rel=1e-9)


def test_a_few_dense_rows_do_not_fill_the_factor():
    matrix, data = banded(20_000, 0)
    matrix = sparse.vstack([matrix, np.random.default_rng(1).normal(size=(2, 20_000))], "csr")
    result = linear(matrix, np.r_[data, 3, 4], "sparse")
    slopes = matrix.T @ result.residuals / sparse.linalg.norm(matrix, axis=0)
    assert result.success
    assert result.nfev < 30
    assert abs(slopes).max() < 1e-6


def test_the_errors_count_the_dense_rows():
    matrix, data = banded(600, 0)
    matrix = sparse.vstack([matrix, np.random.default_rng(1).normal(size=(2, 600))], "csr")
    result = linear(matrix, np.r_[data, 3, 4], "sparse")
    assert result.stderr == pytest.approx(errors_by_inverse(matrix, result.fun), rel=1e-6)


@BOTH
def test_a_condition_number_whose_square_is_beyond_the_digits(how):
    n = 10_000
    second = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    right = np.sin(np.linspace(0, np.pi, n))
    result = linear(second, second @ right, how)
    assert result.success
    assert result.x == pytest.approx(right, abs=1e-6)


@BOTH
@pytest.mark.parametrize("n", [60, 700])
def test_what_the_data_leave_open_has_an_infinite_error(n, how):
    matrix, data = banded(n, 0)
    wider = sparse.hstack([matrix, 2 * matrix[:, [5]], sparse.csr_array((2 * n, 1))], "csr")
    result, narrow = linear(wider, data, how), linear(matrix, data, "sparse")
    assert result.success
    assert np.flatnonzero(np.isinf(result.stderr)).tolist() == [5, n, n + 1]
    assert np.delete(result.stderr[:n], 5) == pytest.approx(np.delete(narrow.stderr, 5), rel=1e-3)
    assert f"do not determine x[5], x[{n}], x[{n + 1}]." in result.message
    assert result.nfev < 500


@pytest.mark.parametrize("with_jac", [False, True])
def test_a_dense_fit_of_more_than_five_hundred_parameters_has_a_covariance(with_jac):
    rng = np.random.default_rng(0)
    matrix, data = rng.normal(size=(600, 510)), rng.normal(size=600)
    result = least_squares_local(
        lambda p: matrix @ p - data, np.zeros(510), jac=(lambda p: matrix) if with_jac else None
    )
    assert result.x == pytest.approx(np.linalg.lstsq(matrix, data, rcond=None)[0], abs=1e-5)
    right = np.linalg.inv(matrix.T @ matrix) * result.fun / 90
    assert np.allclose(result.covariance, right, rtol=0, atol=1e-6)


def test_a_jacobian_may_change_its_pattern():
    n, sizes = 600, set()

    def jacobian(p):
        rows = sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n)).tocsr()
        matrix = sparse.vstack([sparse.eye_array(n), rows.multiply(np.diff(p)[:, None] < 0)], "csr")
        matrix.eliminate_zeros()
        sizes.add(matrix.nnz)
        return matrix

    data = np.linspace(0, 5, n) + np.random.default_rng(0).normal(size=n)
    result = least_squares_local(
        lambda p: np.r_[p - data, np.minimum(np.diff(p), 0)], np.zeros(n), jac=jacobian
    )
    assert len(sizes) > 2
    assert result.success
    assert abs(jacobian(result.x).T @ result.residuals).max() < 1e-6


def test_probes_turn_back_where_the_residuals_are_undefined():
    n = 100
    signs, right = np.resize([1, -1], n), np.linspace(0.5, 2, n)
    with np.errstate(invalid="ignore"):
        result = least_squares_local(
            lambda p: np.sqrt(signs * p) - right, signs * 1e-20, jac_sparsity=np.eye(n)
        )
    assert result.x == pytest.approx(signs * right**2)


@BOTH
def test_residuals_in_single_precision(how):
    fit = spectra(45)
    exact, residuals = solve(fit, "sparse"), fit.residuals
    fit.residuals = lambda p: residuals(p).astype(np.float32)
    result = solve(fit, how)
    assert result.success
    assert result.fun == pytest.approx(exact.fun, rel=1e-6)


@pytest.mark.parametrize("lacks", ["the bands", "one entry"])
def test_a_sparsity_that_lacks_entries_leads_to_the_right_minimum_all_the_same(lacks):
    matrix, data = banded(40, 0)
    right = linear(matrix, data, "sparse").fun
    lacking = np.vstack([np.eye(40)] * 2) if lacks == "the bands" else matrix.toarray()
    lacking[49, 9] = lacks == "the bands"
    result = least_squares_local(lambda p: matrix @ p - data, np.zeros(40), jac_sparsity=lacking)
    assert result.fun == pytest.approx(right, rel=1e-8)
    assert (result.success, result.stderr) == (True, None)


def test_workers_and_columns_give_the_same_run():
    fit = absorption(200)
    alone = solve(fit, "sparsity")
    with ThreadPoolExecutor(2) as pool:
        shared = solve(fit, "sparsity", workers=pool)
    residuals = fit.residuals
    fit.residuals = lambda points: np.column_stack([residuals(p) for p in points.T])
    for other in (shared, solve(fit, "sparsity", vectorized=True)):
        assert (other.fun, other.nfev) == (alone.fun, alone.nfev)


@BOTH
def test_a_fit_resumes_from_its_file_and_is_saved_whole(how, tmp_path):
    fit, path = survey(600), tmp_path / "fit"
    whole = solve(fit, how)
    solve(fit, how, checkpoint=path, max_evals=whole.nfev // 2)
    resumed = solve(fit, how, checkpoint=path, resume=path)
    for result in (resumed, hybridcg.load(path), pickle.loads(pickle.dumps(resumed))):
        assert (result.fun, result.nfev) == (whole.fun, whole.nfev)
        assert np.array_equal(result.stderr, whole.stderr)


@pytest.mark.parametrize("concurrency", [1, 4])
def test_a_search_with_a_whole_number(concurrency):
    t, heights = np.linspace(0, 1, 12), np.linspace(1, 2, 40)
    pattern = np.c_[np.ones(480), np.kron(np.eye(40), np.ones((12, 1)))]
    result = least_squares(
        lambda p: (np.outer(p[1:], t ** p[0]) - np.outer(heights, t**3)).ravel(),
        bounds=[(1, 6)] + [(0, 3)] * 40,
        integrality=[True] + [False] * 40,
        jac_sparsity=pattern,
        target=1e-15,
        max_evals=600,
        concurrency=concurrency,
        rng=0,
    )
    assert result.x == pytest.approx(np.r_[3, heights])


@BOTH
def test_under_a_constraint_that_binds(how):
    matrix, data = banded(40, 1)
    rule = optimize.LinearConstraint(np.ones(40), 5, 5)
    dense = least_squares_local(
        lambda p: matrix @ p - data, np.zeros(40), jac=lambda p: matrix.toarray(), constraints=rule
    )
    result = linear(matrix, data, how, constraints=rule)
    assert result.success
    assert result.fun == pytest.approx(dense.fun, rel=1e-7)
    assert result.stderr == pytest.approx(dense.stderr, rel=1e-4)


@pytest.mark.parametrize(
    ("pattern", "error", "words", "calls"),
    [
        (np.eye(3, 4), ValueError, r"has shape \(3, 4\), but x has length 3", 0),
        (np.ones((3, 3, 3)), ValueError, "has shape", 0),
        ("banded", TypeError, "must be an array or a sparse matrix", 0),
        (np.eye(4, 3), ValueError, "has 4 rows, but its function gave 3 values", 1),
    ],
)
def test_a_bad_sparsity_is_refused(pattern, error, words, calls):
    seen = []
    with pytest.raises(error, match=f"jac_sparsity {words}"):
        least_squares_local(lambda p: seen.append(p) or p, np.ones(3), jac_sparsity=pattern)
    assert len(seen) == calls


def test_a_jacobian_that_lacks_an_entry_is_no_ground_for_success():
    def fit(n):
        matrix, data = banded(n, 0)
        lacking = matrix.tolil()
        lacking[n + 9, 9] = 0
        result = least_squares_local(lambda p: matrix @ p - data, [0] * n, jac=lambda p: lacking)
        return result, linear(matrix, data, "sparse").fun

    mended, right = fit(40)  # a small one has room for differences
    assert (mended.success, mended.fun) == (True, pytest.approx(right, rel=1e-8))
    assert fit(700)[0].status == Status.WRONG_GRADIENT
