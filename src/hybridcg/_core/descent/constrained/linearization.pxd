# A constrained problem to first order at one point, as all its models share it: the derivatives,
# the multipliers, and the tolerances and penalties that follow from them.

from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport size_or_one
from hybridcg._core.base.rows cimport Rows
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.derivatives cimport Derivatives
from hybridcg._core.descent.differences.engine cimport Differences
from hybridcg._core.descent.samples cimport Samples
from hybridcg._core.evaluation.constraints cimport greatest_excess
from hybridcg._core.evaluation.gate cimport Evaluator, constraint_values
from hybridcg._core.evaluation.sample cimport Sample

cdef enum:
    PENALTY_GROWTH = 10


cdef struct Linearization:
    Samples samples
    Differences* differences
    const double* start  # the stepper's
    double* scale  # as the stepper's was when the penalty was chosen, which is in these units
    double* x  # of the sample `here`
    double value  # what the gate gives there

    double* gradient  # of f
    Rows* rows  # of the nonlinear constraints
    double* multipliers  # the model's best
    double* sizes  # for each constraint, the sum of the sizes of its terms

    # For the tolerances: the start of the first descent, the typical sizes that it was given, and
    # the greatest width of each variable so far.
    double* origin
    bint is_settled  # the tolerances have been met at an end, and may not grow
    bint has_origin
    double* typical
    double* width
    double looseness

    # The constraints' values where a descent has given up feasibility for f, and could not regain
    # it. Later ones keep their violation well below that, so they cannot get there again.
    double* trap
    bint has_trap
    bint is_trapped  # the descent that has just ended found it


cdef Linearization* open_linearization(
    Workspace* workspace, Differences* differences, const double* start
) noexcept nogil
# At the start of a descent. `width` may be NULL.
cdef void note_start(Linearization* linearization, const double* width) noexcept nogil

# Makes the trial, for which the gate gave `value` at x, the sample `here`.
cdef void move_to_trial(Linearization* linearization, const double* x, double value) noexcept nogil
# The same after evaluating x. Returns False if nothing is defined there.
cdef bint move_to(Linearization* linearization, double* x) noexcept nogil

# Takes the given derivatives from `here`, and differences for the rest round `base`, for which the
# gate gave `value` at x. That is `here`, or so near it that it serves as well. The differences of
# the gate's value go to `merit_gradient`.
cdef void linearize(
    Linearization* linearization, double* x, const Sample* base, double value,
    double* merit_gradient,
) noexcept nogil

# For points near x.
cdef void set_tolerances(Linearization* linearization, const double* x) noexcept nogil
# At the end of a local descent: no wider than that end needs, so that no point passes for a better
# one by using them up.
cdef void settle_tolerances(Linearization* linearization) noexcept nogil
# For a descent that can get no nearer. Returns whether `here` is feasible then.
cdef bint loosen_tolerances(Linearization* linearization) noexcept nogil

# For a descent that ends infeasible. Only the first such end counts.
cdef void note_trap(Linearization* linearization) noexcept nogil
# The length of the excesses, each in its unit, that a descent may have; infinite without a trap.
cdef double allowed_violation(
    const Linearization* linearization, const double* units
) noexcept nogil

# Of the gradient of a constraint, in scales; never 0.
cdef double row_length(const Linearization* linearization, int64_t j) noexcept nogil
# Gives the ledger a model's units, so that its least violating point is the one that restoration
# seeks. Unless it `insists`, the first ones stay.
cdef void share_units(Evaluator* evaluator, const double* units, bint insists) noexcept nogil

# The root mean square of the slopes of f, in scales.
cdef double mean_slope(const Linearization* linearization) noexcept nogil
# Gives the merit these multipliers and, unless it is 0, this penalty. Brings up to date what
# depends on them.
cdef void revise_merit(
    Linearization* linearization, const double* multipliers, double penalty
) noexcept nogil
# From here on the gate gives the augmented Lagrangian, to whatever looks at x next. Returns it.
cdef double pose_merit(
    Linearization* linearization, const double* scale, double curvature, bint has_multipliers
) noexcept nogil
# From the terms of f that cancel at x.
cdef void expect_rounding_here(const Linearization* linearization) noexcept nogil

# Of a step of SQP, in steps of the interior point. Infinite if that is too much ever to pay.
cdef double dense_step_cost(const Evaluator* evaluator) noexcept nogil

cdef void describe_constraints(
    const Linearization* linearization, Derivatives* derivatives
) noexcept nogil


cdef inline double* values_of(
    const Linearization* linearization, const Sample* sample
) noexcept nogil:
    return constraint_values(linearization.samples.evaluator, sample.outputs)


cdef inline double excess_at(
    const Linearization* linearization, const Sample* sample
) noexcept nogil:
    return greatest_excess(
        linearization.samples.evaluator.constraints, values_of(linearization, sample)
    )


cdef inline double first_penalty(double curvature) noexcept nogil:
    """For an f of this curvature in scales. An update then cuts the multipliers' error as much."""
    cdef double MARGIN = 30
    return MARGIN * size_or_one(curvature)


cdef inline bint has_free_derivatives(const Evaluator* evaluator) noexcept nogil:
    """Whether they are all given, and a trial need only keep to the bounds."""
    return (
        evaluator.broker.objective.has_gradient and evaluator.constraints.have_jacobians
        and evaluator.constraints.linear.is_kept == NULL
    )


cdef inline bint has_room_for_rows(const Evaluator* evaluator) noexcept nogil:
    """If every one is dense."""
    cdef int64_t MOST_NUMBERS = 33554432
    return evaluator.n * evaluator.constraints.count <= MOST_NUMBERS
