# A Hessian from the last few steps: a diagonal, plus b·bᵀ − a·aᵀ for each step, which is BFGS's
# update unrolled.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace

cdef enum:
    MOST_PAIRS = 6


cdef struct Secants:
    int64_t n
    int count
    int skips  # steps in a row that showed no positive curvature
    double curvature  # the mean along the last step
    double* diagonal
    double* moves[MOST_PAIRS]  # the oldest first, as are the next
    double* changes[MOST_PAIRS]  # of the gradient, scaled to be the b
    double* move_squares  # for each variable, summed over the steps, as are the next
    double* change_squares
    double diagonal_lead  # how much better than one number their ratios have predicted


cdef void open_secants(Secants* secants, Workspace* workspace, int64_t n) noexcept nogil
cdef void reset_secants(Secants* secants, double curvature) noexcept nogil
# `part` is the share of the proposed step that was taken.
cdef void learn_secant(
    Secants* secants, const double* move, const double* change, double part
) noexcept nogil
# Writes each b and then each a, of n entries, `stride` apart. Those of pairs it lacks are zero.
cdef void write_terms(const Secants* secants, double* terms, int64_t stride) noexcept nogil
