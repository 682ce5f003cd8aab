# The system of Karush, Kuhn and Tucker, for a step d and a multiplier y for each constraint:
#
#     (diagonal + weighted elements + secant terms)·d + Jᵀ·y = the first n numbers given
#     J·d − looseness·y = the others
#
# J is in the scales of the variables and the units of the constraints. Its pattern is that of every
# entry so far seen not to be zero. The secant terms are rows of a border, so they fill nothing.

from libc.stdint cimport int64_t

from hybridcg._core.base.ldl cimport Ldl
from hybridcg._core.base.ordering cimport Pattern
from hybridcg._core.base.rows cimport Rows
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.interior.elements cimport Elements
from hybridcg._core.descent.interior.secants cimport Secants
from hybridcg._core.evaluation.constraints cimport Constraints


cdef struct Kkt:
    const Constraints* constraints
    Elements* elements
    const Secants* secants
    double* diagonal  # set by the caller: for each variable, then the looseness of each constraint

    # The rows of the variables, the constraints and the border. Each ends with its diagonal.
    Pattern pattern
    int64_t border
    double* entries
    Ldl ldl
    Workspace* memory[2]  # of the present pattern, and of the next
    double* hessian_diagonal  # of the weighted elements
    bint is_definite  # there are none of those, so every pivot's sign is known
    double* floors
    bint has_dependent_rows  # the factor left one little but its regularization for a pivot
    double* solution  # scratch, as are the next two
    double* residual
    double* row


cdef enum Inertia:
    CONVEX  # along the constraints
    NOT_CONVEX
    SINGULAR


cdef void open_kkt(
    Kkt* kkt, Workspace* workspace, Elements* elements, const Secants* secants
) noexcept nogil

# Takes J. Returns False if the factor would be too large.
cdef bint load_rows(
    Kkt* kkt, const Rows* rows, const double* scale, const double* units
) noexcept nogil
# Then the elements with these weights, and the secant terms; or neither, if that is NULL. Returns
# the root mean square of the elements' diagonal.
cdef double load_hessian(Kkt* kkt, const double* weights) noexcept nogil
cdef Inertia factor_kkt(Kkt* kkt) noexcept nogil
# In place.
cdef void solve_kkt(Kkt* kkt, double* vector, bint refines) noexcept nogil

# Row j of J times a step.
cdef double slope_of_row(const Kkt* kkt, int64_t j, const double* step) noexcept nogil
# out −= Jᵀ·multipliers
cdef void subtract_rows(const Kkt* kkt, const double* multipliers, double* out) noexcept nogil


cdef inline int64_t count_entries(const Kkt* kkt) noexcept nogil:
    """Of J, and one for each row."""
    cdef const int64_t* starts = kkt.pattern.starts + kkt.constraints.n
    return starts[kkt.constraints.count] - starts[0]
