"""SciPy's local methods."""

import warnings
from functools import partial

from scipy import optimize

from bench.task import Answer, Objective, Statement


def _descend(method: str, objective: Objective, statement: Statement, seed: int) -> Answer:
    options = {}
    if statement.gradient_tolerance is not None:
        # Only the gradient test, the budget or a failed line search may end the run.
        options = {"gtol": statement.gradient_tolerance, "maxiter": statement.budget}
        if method == "L-BFGS-B":
            options |= {"ftol": 0.0, "maxfun": statement.budget}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        result = optimize.minimize(
            objective,
            statement.start.copy(),
            method=method,
            jac=statement.has_gradient or None,
            options=options,
        )
    return Answer(result.x, bool(result.success))


nelder_mead = partial(_descend, "Nelder-Mead")
powell = partial(_descend, "Powell")
bfgs = partial(_descend, "BFGS")
conjugate_gradient = partial(_descend, "CG")
lbfgsb = partial(_descend, "L-BFGS-B")
