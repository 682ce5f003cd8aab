# Gradients from differences, with a step of its own for each variable.
#
# Forward differences are cheap and blind. Central ones also measure the curvature along each
# axis, and from it and the noise in f choose the step that balances the two kinds of error.

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.gate cimport Evaluator, Probe


cdef enum Scheme:
    FORWARD
    ALIGNED  # see aligned.pxd
    CENTRAL


cdef struct Differences:
    Evaluator* evaluator
    Probe* probes
    double* values
    double* typical  # a size for each variable, for when it is near zero
    double* step  # the next central step
    double* curvature  # never below what the noise lets one see
    Scheme scheme
    bint has_probed  # `probes` and `values` are already those of the next forward gradient
    bint can_align  # the model has directions for ALIGNED
    double rounding  # the error in f that double precision explains
    double cancellation  # how much of the error that x's digits could cause in f they do cause
    double measured_noise  # 0 until measured, and where rounding explains it
    bint met_a_step  # at the last central gradient, f bent more over a shorter step, or jumped
    bint bends_up  # along every axis, at the last central gradient
    double lowest_value  # among the probes of the last central gradient


cdef void open_differences(
    Differences* differences, Workspace* workspace, Evaluator* evaluator, double* typical
) noexcept nogil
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
# On both sides if the bounds allow it, else both on the roomier side.
cdef void place_pair(
    const Evaluator* evaluator, int64_t i, double centre, double step, Probe* pair
) noexcept nogil

# Along the axes: forward differences, or central ones under either of the other schemes.
cdef void estimate_gradient(
    Differences* differences, double* x, double value, double* gradient
) noexcept nogil


cdef inline double noise_level(const Differences* differences) noexcept nogil:
    cdef double LEAST_NOISE = 1e-290
    # Any nearer to underflow, and products of values and slopes lose their digits.
    return larger(larger(differences.rounding, differences.measured_noise), LEAST_NOISE)


cdef inline void expect_rounding_of_value(Differences* differences, double value) noexcept nogil:
    differences.rounding = DBL_EPSILON * fabs(value)


cdef inline double least_step(double coordinate) noexcept nogil:
    """A few of its last digits."""
    return 4 * DBL_EPSILON * fabs(coordinate)


cdef inline bint is_noisy(const Differences* differences) noexcept nogil:
    cdef double NOISY = 1e3  # in roundings; cancellation within f explains less
    return differences.measured_noise > NOISY * differences.rounding


cdef inline double size_of(
    const Differences* differences, const double* x, int64_t i
) noexcept nogil:
    return larger(fabs(x[i]), differences.typical[i])
