# The random quantities of the published method. Numbers in brackets are the paper's equations.

from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random

# The forward-difference step h of (44), for a point where f is `value`.
cdef double draw_difference_step(Random* random, double value) noexcept nogil

# mix of (22, 23), from Δf·Δx.
cdef double draw_mix(Random* random, double progress, double spread) noexcept nogil

# x₁ of (48).
cdef void draw_line_point(
    Random* random, int64_t n, double* out, const double* best, double step,
    const double* direction,
) noexcept nogil

# x₂ of (49, 50).
cdef void draw_near_point(Random* random, int64_t n, double* out, const double* best) noexcept nogil

# x₃ of (51). `point` holds X_r on entry.
cdef void draw_far_point(
    Random* random, int64_t n, double* point, const double* best
) noexcept nogil
