# The derivatives at the end of the lowest descent, by the continuous variables, for the result.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.descent.fits.uncertainty cimport Fit, open_fit
from hybridcg._core.evaluation.gate cimport Evaluator, is_constrained
from hybridcg._core.evaluation.ledger cimport Ledger


cdef struct Derivatives:
    double value  # where they were found; infinite if nowhere
    double tolerance  # a best value within it belongs to the same point
    double* gradient
    double* inverse_hessian  # NULL if n is too large for one
    bint has_inverse
    double* multipliers
    Fit fit


cdef inline void open_derivatives(
    Derivatives* derivatives, Workspace* workspace, const Evaluator* evaluator
) noexcept nogil:
    cdef int64_t MOST_DENSE = 256  # no model has a larger one
    cdef int64_t n = evaluator.space.continuous
    derivatives.gradient = reserve_vector(workspace, n)
    derivatives.inverse_hessian = reserve_vector(workspace, n * n) if n <= MOST_DENSE else NULL
    if is_constrained(evaluator):
        derivatives.multipliers = reserve_vector(workspace, evaluator.constraints.count)
    if evaluator.broker.outputs.residual_count > 0:
        open_fit(&derivatives.fit, workspace, n)


cdef inline bint belong_to_best(
    const Derivatives* derivatives, const Ledger* ledger
) noexcept nogil:
    return derivatives.value - ledger.best_value <= derivatives.tolerance
