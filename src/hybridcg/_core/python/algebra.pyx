"""Lets tests hold the linear algebra to its defining conditions. Arrays are float64 in C order."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from hybridcg._core.base.cholesky cimport factorize
from hybridcg._core.base.ldl cimport Ldl, analyse, factor_ldl, solve_ldl
from hybridcg._core.base.ordering cimport Pattern
from hybridcg._core.base.qp cimport QP_SOLVED, Qp, open_qp, solve_qp, start_qp
from hybridcg._core.base.triangles cimport absorb_row, absorb_rows, orthogonalize_rows
from hybridcg._core.base.vectors cimport copy, fill
from hybridcg._core.base.workspace cimport Workspace, open_workspace, release
from hybridcg._core.descent.constrained.damped_bfgs cimport (
    DampedBfgs, open_damped_bfgs, reset_hessian, update_hessian,
)
from hybridcg._core.descent.fits.trust_region cimport (
    TrustRegion, find_step, open_trust_region, predicted_decrease,
)

import numpy as np


cdef class Memory:
    cdef Workspace workspace

    def __cinit__(self, int64_t n, *_):
        open_workspace(&self.workspace, n)

    def __dealloc__(self):
        release(&self.workspace)

    cdef int set_limits(self, Qp* qp, double[::1] lower, double[::1] upper) except -1:
        if self.workspace.failed:
            raise MemoryError
        copy(len(lower), qp.lower, &lower[0])
        copy(len(upper), qp.upper, &upper[0])
        fill(len(lower), qp.slack, 0)
        return 0


cdef object array_of(int64_t count, const double* numbers):
    return np.array([numbers[i] for i in range(count)])


def damped_bfgs(double[:, ::1] moves, double[:, ::1] changes):
    """The factor after these updates of the identity."""
    cdef int64_t k, n = moves.shape[1]
    cdef Memory memory = Memory(n)
    cdef DampedBfgs hessian
    open_damped_bfgs(&hessian, &memory.workspace, n)
    if memory.workspace.failed:
        raise MemoryError
    reset_hessian(&hessian, 1)
    changes = changes.copy()
    for k in range(len(moves)):
        update_hessian(&hessian, &moves[k, 0], &changes[k, 0])
    return array_of(n * n, hessian.factor).reshape(n, n)


def cholesky(double[:, ::1] matrix, double shift):
    """The lower factor of matrix + shift·I, or None."""
    cdef double[:, ::1] factor = np.zeros_like(matrix)
    return factor.base if factorize(len(matrix), &factor[0, 0], &matrix[0, 0], shift) else None


cdef class SparseFactor(Memory):
    """Of a symmetric matrix of the size n, given by the compressed rows of its lower triangle."""

    cdef Ldl ldl

    def __init__(self, n, int64_t[::1] starts, int32_t[::1] columns, early, late):
        cdef Pattern pattern = Pattern(n, &starts[0], &columns[0])
        if not analyse(&self.ldl, &self.workspace, &pattern, early, late, INFINITY):
            raise MemoryError

    @property
    def order(self):
        return np.array([self.ldl.order[i] for i in range(self.ldl.n)])

    @property
    def size(self):
        """The entries of L below its diagonal."""
        return self.ldl.size

    def factor(self, double[::1] entries):
        """The number of negative pivots, or None if one is zero."""
        return self.ldl.negative if factor_ldl(&self.ldl, &entries[0], NULL) else None

    def solve(self, vector):
        cdef double[::1] solution = vector.copy()
        solve_ldl(&self.ldl, &solution[0])
        return solution.base


def triangle_of(rows, int64_t block_size):
    """R of the QR factorization, from so many rows at a time. Single rows take their own way."""
    cdef int64_t n = rows.shape[1]
    cdef double[:, ::1] triangle = np.zeros((n, n)), block
    for first in range(0, len(rows), block_size):
        block = rows[first:first + block_size].T.copy()
        if block_size == 1:
            absorb_row(n, &triangle[0, 0], &block[0, 0])
        else:
            absorb_rows(n, &triangle[0, 0], block.shape[1], &block[0, 0], block.shape[1])
    return triangle.base


def with_orthogonal_rows(matrix):
    cdef double[:, ::1] turned = matrix.copy()
    orthogonalize_rows(len(turned), &turned[0, 0])
    return turned.base


def quadratic_program(
    double[:, ::1] factor, double[::1] gradient, double[:, ::1] rows, lower, upper
):
    """(solution, multipliers), or None if it finds none. The limits on d come first."""
    cdef int64_t n = len(gradient)
    cdef Memory memory = Memory(n)
    cdef Qp qp
    open_qp(&qp, &memory.workspace, n, len(rows), n)
    memory.set_limits(&qp, lower, upper)
    qp.factor, qp.rows, qp.row_count = &factor[0, 0], &rows[0, 0], len(rows)
    start_qp(&qp, &gradient[0])
    if solve_qp(&qp) != QP_SOLVED:
        return None
    return array_of(n, qp.solution), array_of(n + len(rows), qp.multipliers)


def trust_region_step(double[:, ::1] triangle, double radius, double least_damping, lower, upper):
    """(step, damping, predicted decrease). The last column of the triangle is q."""
    cdef int64_t n = len(triangle) - 1
    cdef Memory memory = Memory(n)
    cdef TrustRegion region
    open_trust_region(&region, &memory.workspace, n)
    memory.set_limits(&region.qp, lower, upper)
    copy((n + 1) * (n + 1), region.triangle, &triangle[0, 0])
    find_step(&region, radius, least_damping)
    return array_of(n, region.step), region.damping, predicted_decrease(&region, region.step)
