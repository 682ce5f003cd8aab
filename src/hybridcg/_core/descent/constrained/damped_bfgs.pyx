from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp
from hybridcg._core.base.vectors cimport dot, fill, kernels
from hybridcg._core.base.workspace cimport Workspace, reserve_vector

cdef double DAMPING = 0.2  # Powell's: the least part of the curvature along a step that is kept
cdef double MOST_SHRINKING = 0.5  # of the whole Hessian, when a step finds it too great
# The first Hessian is a guess, so the first step may rescale it further.
cdef double FIRST_SHRINKING = 0.1
cdef double FIRST_GROWTH = 1e6


cdef void open_damped_bfgs(DampedBfgs* hessian, Workspace* workspace, int64_t n) noexcept nogil:
    hessian.n = n
    hessian.matrix = reserve_vector(workspace, n * n)
    hessian.factor = reserve_vector(workspace, n * n)
    hessian.product, hessian.part = reserve_vector(workspace, n), reserve_vector(workspace, n)


cdef void reset_hessian(DampedBfgs* hessian, double curvature) noexcept nogil:
    cdef int64_t i, n = hessian.n
    fill(n * n, hessian.matrix, 0)
    for i in range(n):
        hessian.matrix[i * n + i] = curvature
    hessian.updates = 0


cdef void update_hessian(DampedBfgs* hessian, const double* move, double* change) noexcept nogil:
    cdef double* product = hessian.product
    cdef int64_t i, n = hessian.n
    kernels.multiply(n, product, hessian.matrix, move)
    cdef double expected = dot(n, move, product), found = dot(n, move, change), keep, part
    if not (0 < expected < INFINITY and isfinite(found)):
        return
    keep = clamp(found / expected, MOST_SHRINKING, 1)
    if hessian.updates == 0:
        keep = clamp(found / expected, FIRST_SHRINKING, FIRST_GROWTH)
    if found <= 0:
        keep = 1
    if found < DAMPING * keep * expected:
        part = (1 - DAMPING) * keep * expected / (keep * expected - found)
        kernels.blend_dot(n, change, part, change, (1 - part) * keep, product, move)
        found = DAMPING * keep * expected
    for i in range(n):
        hessian.part[i] = -0.5 * keep * product[i] / expected
    kernels.add_outer(n, hessian.matrix, keep, product, hessian.part)
    for i in range(n):
        product[i] = 0.5 * change[i] / found
    kernels.add_outer(n, hessian.matrix, 1, change, product)
    hessian.updates += 1


cdef double mean_curvature(const DampedBfgs* hessian) noexcept nogil:
    cdef double total = 0
    cdef int64_t i
    for i in range(hessian.n):
        total += hessian.matrix[i * hessian.n + i]
    return total / hessian.n
