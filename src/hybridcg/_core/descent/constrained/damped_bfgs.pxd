# An estimate of the Hessian of the Lagrangian that stays positive definite: BFGS with Powell's
# damping, rescaled as a whole where a step finds it too great.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace


cdef struct DampedBfgs:
    int64_t n
    double* matrix
    double* factor  # Cholesky's; the caller keeps it up to date
    double* product  # scratch, as is the next
    double* part
    int64_t updates  # since the last reset


cdef void open_damped_bfgs(DampedBfgs* hessian, Workspace* workspace, int64_t n) noexcept nogil
cdef void reset_hessian(DampedBfgs* hessian, double curvature) noexcept nogil
# Overwrites `change`, that of the gradient over the move.
cdef void update_hessian(DampedBfgs* hessian, const double* move, double* change) noexcept nogil
cdef double mean_curvature(const DampedBfgs* hessian) noexcept nogil
