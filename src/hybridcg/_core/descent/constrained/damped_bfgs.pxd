# An estimate of the Hessian of the Lagrangian that stays positive definite: BFGS with Powell's
# damping, rescaled as a whole where a step finds it too great.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace


# Column j of the Cholesky factor of I ± p·pᵀ. Below its diagonal it is p times the weight.
cdef struct Term:
    double entry  # of p
    double diagonal
    double weight


cdef struct DampedBfgs:
    int64_t n
    double* factor  # Cholesky's
    bint is_sound  # no pivot of it is lost in rounding
    double* image  # scratch, as is the next
    Term* terms
    int64_t updates  # since the last reset


cdef void open_damped_bfgs(DampedBfgs* hessian, Workspace* workspace, int64_t n) noexcept nogil
cdef void reset_hessian(DampedBfgs* hessian, double curvature) noexcept nogil
# Overwrites `change`, that of the gradient over the move.
cdef void update_hessian(DampedBfgs* hessian, const double* move, double* change) noexcept nogil
cdef double mean_curvature(const DampedBfgs* hessian) noexcept nogil
