"""The methods for `scipy.optimize.minimize`, with the real SciPy and lmfit."""

import lmfit
import numpy as np
import pytest
from scipy import optimize
from support import START, Recorder, rosenbrock, rosenbrock_gradient

import hybridcg
from hybridcg import Status

both = pytest.mark.parametrize("method", [hybridcg.scipy_method, hybridcg.scipy_local_method])


@both
@pytest.mark.parametrize(
    "bounds", [[(None, 0.5), (-2, 2)], optimize.Bounds([-np.inf, -2], [0.5, 2])]
)
@pytest.mark.parametrize("jac", [None, "2-point", rosenbrock_gradient])
def test_minimize_with_bounds(method, bounds, jac):
    recorder = Recorder(rosenbrock)
    result = optimize.minimize(
        recorder, [3, 1], method=method, bounds=bounds, jac=jac, options={"rng": 0}
    )
    assert isinstance(result, optimize.OptimizeResult)
    assert result.success
    assert result.nfev == recorder.calls
    assert np.max(recorder.points, axis=0)[0] == 0.5
    np.testing.assert_allclose(result.x, [0.5, 0.25], atol=1e-6)


@both
def test_args_and_a_joint_gradient(method):
    def objective(x, centre):
        return np.sum((x - centre) ** 2), 2 * (x - centre)

    result = optimize.minimize(
        objective, START, args=(3,), jac=True, method=method, tol=1e-9, options={"rng": 0}
    )
    np.testing.assert_allclose(result.x, 3)


def test_tol_loosens_a_local_run():
    loose, tight = (
        optimize.minimize(
            rosenbrock, START, jac=rosenbrock_gradient, method=hybridcg.scipy_local_method, tol=tol
        )
        for tol in (0.1, 1e-9)
    )
    assert loose.nfev < tight.nfev
    assert np.abs(rosenbrock_gradient(tight.x)).max() <= 1e-9


@both
def test_options(method):
    def run(**options):
        return optimize.minimize(rosenbrock, START, method=method, options={"rng": 0, **options})

    assert run(maxiter=3).nit == 3
    assert run(maxfev=17).nfev == run(max_evals=17).nfev == 17
    with pytest.warns(optimize.OptimizeWarning, match="'maxitr'; did you mean 'maxiter'"):
        run(maxitr=3)


@both
def test_both_callback_styles(method):
    points, values = [], []

    def modern(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 4:
            raise StopIteration

    optimize.minimize(rosenbrock, START, method=method, callback=points.append, options={"rng": 0})
    result = optimize.minimize(
        rosenbrock, START, method=method, callback=modern, options={"rng": 0}
    )
    assert values == [rosenbrock(point) for point in points[:4]]
    assert (result.status, result.success) == (Status.CALLBACK_STOP, False)


@both
def test_inside_basinhopping(method):
    problem = hybridcg.problems.get("rastrigin18")
    result = optimize.basinhopping(
        problem,
        [0.9, -0.9],
        niter=60 if method is hybridcg.scipy_local_method else 2,
        minimizer_kwargs={"method": method, "bounds": problem.region, "options": {"rng": 0}},
        seed=0,
    )
    assert result.minimization_failures == 0
    assert result.fun == pytest.approx(-2, abs=1e-9)


def sine_fit(method, **keywords):
    t = np.linspace(0, 3, 40)
    parameters = lmfit.create_params(
        height={"value": 1, "min": 0, "max": 9}, rate={"value": 3.5, "min": 0.1, "max": 9}
    )
    fitter = lmfit.Minimizer(
        lambda p: p["height"] * np.sin(p["rate"] * t) - 2 * np.sin(4 * t), parameters
    )
    return fitter.scalar_minimize(method=method, **keywords)


@both
def test_through_lmfit(method):
    fit = sine_fit(method, options={"rng": 0})
    assert fit.success
    assert fit.params.valuesdict() == pytest.approx({"height": 2, "rate": 4}, abs=1e-6)
    assert sine_fit(method, max_nfev=10).aborted
