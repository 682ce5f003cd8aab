"""Each takes a program and a time limit, and returns its x and whether it claims success."""

import time
from typing import Any

import numpy as np
from scipy import optimize, sparse

import hybridcg
from bench.scalable.families import Program
from bench.scalable.fits import Fit
from bench.task import Array

MOST_DENSE_VARIABLES = 1500  # for SLSQP; one iteration then takes seconds


def _jacobian(program: Program) -> Any:
    shape = len(program.least), len(program.start)
    order = np.lexsort((program.columns, program.rows))
    columns, starts = program.columns[order], program.rows[order].searchsorted(range(shape[0] + 1))
    return lambda x: sparse.csr_array((program.entries(x)[order], columns, starts), shape)


def ours(program: Program, seconds: float) -> tuple[Array, bool]:
    result = hybridcg.minimize_local(
        program.cost, program.start, jac=True, bounds=np.c_[program.lower, program.upper],
        constraints=optimize.NonlinearConstraint(
            program.constraints, program.least, program.most, _jacobian(program)
        ),
        max_time=seconds,
    )  # fmt: skip
    return result.x, result.success


def ipopt(program: Program, seconds: float) -> tuple[Array, bool]:
    """With its limited-memory Hessian, since only first derivatives are given. It would otherwise
    relax every limit by 1e-8, which adds up over thousands of them."""
    import ipyopt

    last: list[Any] = [None, None]

    def cost(x: Array) -> tuple[float, Array]:
        if not np.array_equal(x, last[0]):
            last[:] = x.copy(), program.cost(x)
        return last[1]

    def into(function: Any) -> Any:
        return lambda x, out: np.copyto(out, function(x))

    options = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0, "max_cpu_time": seconds}
    problem = ipyopt.Problem(
        len(program.start), program.lower, program.upper, len(program.least), program.least,
        program.most, (program.rows, program.columns), ([], []), lambda x: cost(x)[0],
        into(lambda x: cost(x)[1]), into(program.constraints), into(program.entries),
        ipopt_options=options | {"hessian_approximation": "limited-memory"},
    )  # fmt: skip
    x, _, status = problem.solve(program.start.copy())
    return x, status in (0, 1)


def _stop_after(seconds: float) -> Any:
    deadline = time.monotonic() + seconds

    def look_at_clock(intermediate_result: Any) -> None:
        if time.monotonic() > deadline:
            raise StopIteration

    return look_at_clock


def slsqp(program: Program, seconds: float) -> tuple[Array, bool]:
    if len(program.start) > MOST_DENSE_VARIABLES:
        return program.start, False
    jacobian = _jacobian(program)
    result = optimize.minimize(
        program.cost, program.start, jac=True, method="SLSQP",
        bounds=optimize.Bounds(program.lower, program.upper),
        constraints=optimize.NonlinearConstraint(
            program.constraints, program.least, program.most, lambda x: jacobian(x).toarray()
        ),
        callback=_stop_after(seconds), options={"maxiter": 3000, "ftol": 1e-10},
    )  # fmt: skip
    return result.x, result.success


SOLVERS = {"hybridcg": ours, "Ipopt": ipopt, "SLSQP": slsqp}


def _derivatives(fit: Fit) -> dict[str, Any]:
    return {"jac": fit.jacobian} if fit.sparsity is None else {"jac_sparsity": fit.sparsity}


def our_fit(fit: Fit, seconds: float) -> tuple[Array, bool]:
    result = hybridcg.least_squares_local(
        fit.residuals, fit.start, bounds=(fit.lower, np.inf), max_time=seconds, **_derivatives(fit)
    )
    return result.x, result.success


def trf(fit: Fit, seconds: float) -> tuple[Array, bool]:
    result = optimize.least_squares(
        fit.residuals, fit.start, bounds=(fit.lower, np.inf), callback=_stop_after(seconds),
        **_derivatives(fit),
    )  # fmt: skip
    return result.x, result.success


FIT_SOLVERS = {"hybridcg": our_fit, "trf": trf}
