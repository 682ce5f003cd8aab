# The gradient of what the gate gives, with a step of its own for each variable.
#
# Forward differences are cheap and blind. Central ones also measure the curvature along each
# axis, and from it and the noise in f choose the step that balances the two kinds of error.

from hybridcg._core.descent.differences.engine cimport Columns, Differences

cdef void turn_forward(Differences* differences) noexcept nogil

# Also restarts the steps from the present noise level.
cdef void turn_central(Differences* differences, const double* x, double value) noexcept nogil

# Whether forward differences at x agree with the central ones just taken, as only those of an f
# without noise do.
cdef bint agrees_with_forward(
    const Differences* differences, const double* x, double value, const double* central,
    const double* forward,
) noexcept nogil

# If rounding can explain the measured noise, it takes its place, and so shrinks as f does.
cdef void calibrate_rounding(Differences* differences, const double* x, double value) noexcept nogil
cdef void expect_rounding(Differences* differences, const double* x, double value) noexcept nogil

cdef void place_forward_probes(Differences* differences, const double* x) noexcept nogil
# Along the axes: forward differences, or central ones under either of the other schemes. The
# same probes give the `columns`, unless that is NULL.
cdef void estimate_gradient(
    Differences* differences, double* x, double value, double* gradient, const Columns* columns
) noexcept nogil
