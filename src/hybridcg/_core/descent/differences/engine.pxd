# The one difference engine: it places probes along the axes, has them evaluated together, keeps
# them within the bounds and off undefined ground, and turns their answers into Jacobian columns.
#
# How long a step should be is its callers' business: axes.pxd fits the steps to the curvature and
# noise of a scalar, and residuals.pxd to the lengths of the columns.

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, smaller
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.gate cimport Evaluator, Probe
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport Space, forward_coordinate, lower_bound, upper_bound


cdef enum:
    UNDERESTIMATE = 3  # by which one measurement of the noise may be too low


cdef enum Scheme:
    FORWARD
    ALIGNED  # see aligned.pxd
    CENTRAL


cdef struct Differences:
    Evaluator* evaluator
    Probe* probes  # one or two for each variable, as are the next
    double* values
    bint has_probed  # those are already the ones of the next forward gradient
    double* answers  # room for the outputs at so many probes
    int64_t answer_count

    double* typical  # a size for each variable, for when it is near zero
    double own_part  # of |x|, that counts as size; less than 1 where x is known to have an offset
    double* step  # the next central step
    double* curvature  # never below what the noise lets one see
    Scheme scheme
    bint can_align  # the model has directions for ALIGNED
    int probation  # good steps still to be taken before central differences are given up
    double hidden_terms  # the size of those that a model knows to cancel within the value
    double rounding  # the error in f that double precision explains
    double cancellation  # how much of the error that those and x's digits may cause is real
    double measured_noise  # 0 until measured, and where rounding explains it
    double pure_noise  # the part of that which is no kink
    bint met_a_step  # at the last central gradient, f bent more over a shorter step, or jumped
    bint bends_up  # along every axis, at the last central gradient
    double lowest_value  # among the probes of the last central gradient


# Where the derivatives of `count` outputs go, from the one numbered `first`.
cdef struct Columns:
    const Sample* base  # at x
    int64_t first
    int64_t count
    double* entries  # entry (k, i) is at k·row_stride + i·column_stride
    int64_t row_stride
    int64_t column_stride
    double* gradient  # of f as the objective gives it; may be NULL


# Of the rises to two probes.
cdef struct Weights:
    double a
    double b


cdef void open_differences(
    Differences* differences, Workspace* workspace, Evaluator* evaluator
) noexcept nogil

# Evaluates the probes that were placed for `count` variables from `first` on, and writes their
# columns unless `columns` is NULL. A probe where f is undefined moves to the other side.
cdef void take_probes(
    Differences* differences, double* x, int64_t first, int64_t count, int sides,
    const Columns* columns,
) noexcept nogil


cdef inline void place_probes(
    Differences* differences, const double* x, int64_t i, double step, int sides
) noexcept nogil:
    """A pair goes on both sides if the bounds allow it, else both on the roomier side."""
    cdef const Space* space = differences.evaluator.space
    cdef Probe* probes = differences.probes + sides * i
    if sides == 1:
        probes[0] = Probe(i, forward_coordinate(space, i, x[i], step))
        return
    cdef double below = x[i] - lower_bound(space, i), above = upper_bound(space, i) - x[i]
    if smaller(below, above) >= step:
        probes[0], probes[1] = Probe(i, x[i] + step), Probe(i, x[i] - step)
    else:
        step = smaller(step, 0.5 * above) if above > below else -smaller(step, 0.5 * below)
        probes[0], probes[1] = Probe(i, x[i] + step), Probe(i, x[i] + 2 * step)


cdef inline Weights weights_at(double a, double b) noexcept nogil:
    """For the slope of the parabola through probes at these offsets, or of the line through one if
    they are the same."""
    return Weights(1 / a, 0) if a == b else Weights(b / (b - a) / a, a / (a - b) / b)


cdef inline double usual_step(int sides) noexcept nogil:
    """In sizes: √ε and ∛ε, at which rounding and the neglected term are about equal."""
    return 1.5e-8 if sides == 1 else 6e-6


cdef inline double noise_level(const Differences* differences) noexcept nogil:
    cdef double LEAST_NOISE = 1e-290
    # Any nearer to underflow, and products of values and slopes lose their digits.
    return larger(larger(differences.rounding, differences.measured_noise), LEAST_NOISE)


cdef inline double size_of_terms(const Differences* differences, double value) noexcept nogil:
    cdef double hidden = differences.cancellation * differences.hidden_terms
    if differences.pure_noise > 0:  # or wrong slopes would widen the steps that made them wrong
        hidden = smaller(hidden, UNDERESTIMATE * differences.pure_noise / DBL_EPSILON)
    return fabs(value) + hidden


cdef inline void expect_rounding_of_value(Differences* differences, double value) noexcept nogil:
    differences.rounding = DBL_EPSILON * size_of_terms(differences, value)


cdef inline double least_step(double coordinate) noexcept nogil:
    """A few of its last digits."""
    return 4 * DBL_EPSILON * fabs(coordinate)


cdef inline bint is_noisy(const Differences* differences) noexcept nogil:
    cdef double NOISY = 1e3  # in roundings; cancellation within f explains less
    return differences.measured_noise > NOISY * differences.rounding


cdef inline double size_of(
    const Differences* differences, const double* x, int64_t i
) noexcept nogil:
    return larger(differences.own_part * fabs(x[i]), differences.typical[i])
