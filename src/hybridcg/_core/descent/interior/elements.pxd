# A small Hessian for each constraint, over the variables in which it has been seen to curve, learnt
# from the changes in its row of the Jacobian. A few steps teach all of them at once, and what they
# hold does not depend on the multipliers.

from libc.stdint cimport int32_t

from hybridcg._core.base.rows cimport Rows
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.constraints cimport Constraints

cdef enum:
    MOST_CURVED = 16  # variables; a larger Hessian would take too many steps to learn
    TOO_LARGE = -1


cdef struct Member:
    const Element* element
    int index  # of the variable there
    Member* next  # of the same variable


cdef struct Element:
    int count  # or TOO_LARGE
    int32_t* variables
    Member* members
    double* hessian  # the rows of its lower triangle, by variables in scales
    int32_t* places  # of those entries, for whoever adds them up


cdef struct Elements:
    const Constraints* constraints
    Element* each  # of the nonlinear constraints
    Member** members  # the first of each variable
    bint has_grown  # since its reader last cleared this
    Workspace* memory
    double* change  # scratch


cdef void open_elements(
    Elements* elements, Workspace* workspace, const Constraints* constraints
) noexcept nogil
cdef void reset_elements(Elements* elements) noexcept nogil

# From the rows before and after a move. For each constraint that is too large, the change in its
# row times its weight is added to `rest`. That and the move are in scales.
cdef void learn_elements(
    Elements* elements, const Rows* before, const Rows* after, const double* move,
    const double* scale, const double* weights, double* rest,
) noexcept nogil


cdef inline int place_in_triangle(int a, int b) noexcept nogil:
    return a * (a + 1) // 2 + b if a >= b else b * (b + 1) // 2 + a
