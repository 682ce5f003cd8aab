"""Evaluates a shifted or rotated problem."""

from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc

from hybridcg._core.problems.formula cimport Unaliased, export
from hybridcg._core.problems.placement cimport Placement
from hybridcg._core.base.vectors cimport kernels

cdef enum:
    VARIABLES_ON_STACK = 1024


cdef inline void multiply_transposed(
    int64_t n, const double* matrix, const double* vector, Unaliased product
) noexcept nogil:
    cdef int64_t row, i
    for i in range(n):
        product[i] = 0.0
    for row in range(n):
        for i in range(n):
            product[i] += matrix[n * row + i] * vector[row]


# Apart from the subtraction of the pivot, so that the compiler cannot reorder the two and miss
# `home` by a rounding error when x is the pivot.
cdef inline void add_home(int64_t n, const Placement* placement, Unaliased point) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        point[i] += placement.home[i]


cdef inline double evaluate(
    int64_t n, const double* x, double* gradient, const Placement* placement, double* scratch
) noexcept nogil:
    cdef double* displacement = scratch
    cdef double* point = scratch + n
    cdef int64_t i
    for i in range(n):
        displacement[i] = x[i] - placement.pivot[i]
    if placement.rotation == NULL:
        add_home(n, placement, displacement)
        return placement.function(n, displacement, gradient, NULL)

    kernels.multiply(n, point, placement.rotation, displacement)
    add_home(n, placement, point)
    cdef double* unturned_gradient = displacement if gradient != NULL else NULL
    cdef double value = placement.function(n, point, unturned_gradient, NULL)
    if gradient != NULL:
        multiply_transposed(n, placement.rotation, unturned_gradient, gradient)
    return value


cdef double transformed(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    # Scratch belongs to the call, so that threads can share a problem.
    cdef double on_stack[2 * VARIABLES_ON_STACK]
    on_stack[0] = 0  # GCC cannot see that n is positive, and would warn
    cdef double* scratch = on_stack
    cdef const Placement* placement = <const Placement*>data
    if n > VARIABLES_ON_STACK:
        scratch = <double*>malloc(sizeof(double) * n * (1 if placement.rotation == NULL else 2))
        if scratch == NULL:
            return NAN
    cdef double value = evaluate(n, x, gradient, placement, scratch)
    if n > VARIABLES_ON_STACK:
        free(scratch)
    return value


formulas = {"transformed": export(transformed)}
