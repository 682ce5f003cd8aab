# The derivatives at the end of the lowest descent, for the result.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.descent.state cimport same_value
from hybridcg._core.descent.stepper cimport Stepper


cdef struct Derivatives:
    double value  # where they were found; infinite if nowhere
    double tolerance  # a best value within it belongs to the same point
    double* gradient
    double* inverse_hessian  # NULL if n is too large for one
    bint has_inverse


cdef inline void open_derivatives(
    Derivatives* derivatives, Workspace* workspace, int64_t n
) noexcept nogil:
    cdef int64_t MOST_DENSE = 256  # no model has a larger one
    derivatives.value, derivatives.tolerance, derivatives.has_inverse = INFINITY, 0, False
    derivatives.gradient = reserve_vector(workspace, n)
    derivatives.inverse_hessian = reserve_vector(workspace, n * n) if n <= MOST_DENSE else NULL


cdef inline void keep_derivatives(Derivatives* derivatives, Stepper* stepper) noexcept nogil:
    cdef int64_t n = stepper.evaluator.n
    cdef const double* inverse = stepper.model.inverse_hessian(stepper)
    derivatives.value, derivatives.tolerance = stepper.value, same_value(stepper)
    copy(n, derivatives.gradient, stepper.gradient)
    derivatives.has_inverse = inverse != NULL and derivatives.inverse_hessian != NULL
    if derivatives.has_inverse:
        copy(n * n, derivatives.inverse_hessian, inverse)
