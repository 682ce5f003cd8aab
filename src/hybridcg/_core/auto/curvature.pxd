# The preconditioner: a BFGS estimate H of the inverse Hessian over the variables that no bound
# holds. Dense for small n; for large n, the last few pairs of step and gradient change.

from libc.stdint cimport int64_t

from hybridcg._core.workspace cimport Workspace

cdef enum:
    MOST_PAIRS = 32


cdef struct Curvature:
    int64_t n
    double* diagonal  # H starts as a multiple of this; the caller fills it
    bint is_uniform  # the diagonal is a multiple of the identity
    bint is_sized  # the multiple is known, so that a full step means something
    int64_t updates  # since the last reset
    unsigned char* held
    int64_t held_count

    double* matrix  # NULL in the limited-memory form
    double* product  # scratch, as are the next two
    double* factor
    double* square

    double* steps
    double* changes
    double weights[MOST_PAIRS]  # 1 / sᵀy
    double size
    int capacity
    int count
    int next_slot


cdef void open_curvature(
    Curvature* curvature, Workspace* workspace, int64_t n, bint cheap_gradient
) noexcept nogil

# Forgets all pairs and releases all variables.
cdef void reset_curvature(Curvature* curvature, bint is_sized) noexcept nogil
cdef void set_held(Curvature* curvature, int64_t i, bint held) noexcept nogil

# Takes in the pair that the caller wrote to `next_step` and `next_change`.
cdef void learn_pair(Curvature* curvature) noexcept nogil

# direction = −H·gradient. Returns the slope along it.
cdef double find_direction(
    Curvature* curvature, const double* gradient, double* direction
) noexcept nogil


cdef inline double* next_step(Curvature* curvature) noexcept nogil:
    return curvature.steps + curvature.next_slot * curvature.n


cdef inline double* next_change(Curvature* curvature) noexcept nogil:
    return curvature.changes + curvature.next_slot * curvature.n
