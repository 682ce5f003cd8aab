# The vector loops that are compiled once per instruction set. Call them through vectors.pxd.

from libc.stdint cimport int64_t


# With s a step, y the change in the gradient and g the new gradient.
cdef struct PairSums:
    double step_change
    double step_gradient
    double change_change
    double change_gradient
    double gradient_gradient


cdef struct KernelTable:
    # aᵀb
    double (*dot)(int64_t n, const double* a, const double* b) noexcept nogil
    # Whether some |x_i| is above `limit` or is NaN.
    bint (*exceeds)(int64_t n, const double* x, double limit) noexcept nogil
    # out = x + factor·d; `out` may be `x`.
    void (*add_scaled)(
        int64_t n, double* out, const double* x, double factor, const double* d
    ) noexcept nogil
    # `add_scaled`, and then `exceeds` of the result, in one pass.
    bint (*step_exceeds)(
        int64_t n, double* out, const double* x, double factor, const double* d, double limit
    ) noexcept nogil
    # out = a·g + b·y + c·s, and returns outᵀg, in one pass.
    double (*combine_dot)(
        int64_t n, double* out, double a, const double* g, double b, const double* y, double c,
        const double* s,
    ) noexcept nogil
    # out = keep·x + factor·d, and returns outᵀother, in one pass; `out` may be `x`.
    double (*blend_dot)(
        int64_t n, double* out, double keep, const double* x, double factor, const double* d,
        const double* other,
    ) noexcept nogil
    # Turns the old point and gradient into s and y, in place.
    PairSums (*form_pair)(
        int64_t n, double* step, double* change, const double* x, const double* gradient
    ) noexcept nogil
    # out = M·x for a row-major square M.
    void (*multiply)(int64_t n, double* out, const double* matrix, const double* x) noexcept nogil
    # See triangles.pxd.
    void (*absorb_rows)(
        int64_t n, double* triangle, int64_t count, double* block, int64_t stride
    ) noexcept nogil
    # From x to each of `count` points, one per row.
    void (*squared_distances)(
        int64_t n, int64_t count, double* out, const double* points, const double* x
    ) noexcept nogil
    # M = keep·M + a·bᵀ + b·aᵀ
    void (*add_outer)(
        int64_t n, double* matrix, double keep, const double* a, const double* b
    ) noexcept nogil
    # L·D·Lᵀ of a row-major lower triangle, in place, with D on the diagonal. `floors` is as for
    # `factor_ldl`. Below a zero pivot, zeros stay and other entries become infinite.
    void (*factor_dense)(int64_t n, double* matrix, const double* floors) noexcept nogil
