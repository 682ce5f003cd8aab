# The state of SQP, shared by its ingredients.

from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, smaller
from hybridcg._core.base.vectors cimport greatest
from hybridcg._core.descent.constrained.damped_bfgs cimport DampedBfgs
from hybridcg._core.descent.constrained.subproblem cimport Subproblem
from hybridcg._core.descent.stepper cimport Outcome, Stepper
from hybridcg._core.evaluation.constraints cimport is_kept
from hybridcg._core.evaluation.space cimport Space, lower_bound, upper_bound

cdef enum:
    MOST_SHORT_STEPS = 12  # a sound model learns from fewer

cdef extern from *:
    const double HIDDEN_ROUNDING "1e-10"  # of f, where its terms cancel: as in x·A·x at κ = 1e7


cdef enum Phase:
    OPTIMALITY  # steps solve the quadratic program
    RESTORATION  # its constraints cannot be met, so steps only lessen the violation
    RESTORATION_DUE  # the next step is to do so, whether they can or not


cdef struct Sqp:
    Phase phase
    Subproblem subproblem
    DampedBfgs hessian  # in scales, as are the next three
    double* lagrangian_gradient
    double* move
    double* kept_step
    double* weights  # of the violations in the exact penalty function
    double* shifted  # scratch for the values of the constraints
    double* kept_multipliers

    double first_rank  # at the start
    double merit  # what the phase's search lowers, at x
    double trial_value  # what the gate gave at the last trial
    double part  # of the proposed step, that the last search took
    double radius  # of the box for a step, in scales
    double restoring_radius
    double edge_inset  # in sizes of the constraints; 0 until f is found undefined beyond one
    double steepest  # the greatest slope of f of late, in scales
    double steepest_ever  # of this descent, to tell a slope that has vanished
    double fall  # the greatest that such a slope and the way come have allowed, in any descent
    bint trusts_gradient  # the next step need not lower the merit; see `should_trust_gradient`
    bint has_fresh_scales  # no descent has tried them
    int short_steps  # that the search has cut deeply, less the others
    int slow_restorations
    int forced_restorations
    Outcome outcome_at_reset  # of the Hessian


cdef inline Sqp* sqp_of(const Stepper* stepper) noexcept nogil:
    return <Sqp*> stepper.model_state


cdef inline void avoid_edges(Sqp* sqp) noexcept nogil:
    cdef double EDGE_INSET = 1e-10  # more than the errors of a linearization near its end
    sqp.edge_inset = EDGE_INSET


cdef inline void pose_subproblem(Stepper* stepper, double radius) noexcept nogil:
    cdef double KEPT_INSET = 1e-13  # of a kept constraint's size: more than its rounding
    cdef Sqp* sqp = sqp_of(stepper)
    cdef Subproblem* subproblem = &sqp.subproblem
    cdef const Space* space = stepper.evaluator.space
    cdef int64_t i, j
    for i in range(stepper.evaluator.n):
        subproblem.least[i] = larger(
            -radius, (lower_bound(space, i) - stepper.x[i]) / stepper.scale[i]
        )
        subproblem.most[i] = smaller(
            radius, (upper_bound(space, i) - stepper.x[i]) / stepper.scale[i]
        )
    for j in range(subproblem.constraints.count):
        subproblem.inset[j] = subproblem.sizes[j] * (
            KEPT_INSET if is_kept(subproblem.constraints, j) else sqp.edge_inset
        )


cdef inline double slope_of_f(const Sqp* sqp) noexcept nogil:
    """The greatest, in scales."""
    cdef double LEAST_SLOPE = 1e-6  # of the steepest met, so that a flat point keeps a scale
    return larger(greatest(sqp.hessian.n, sqp.subproblem.gradient), LEAST_SLOPE * sqp.steepest)


cdef inline bint probes_are_confined(const Stepper* stepper) noexcept nogil:
    return stepper.evaluator.constraints.linear.is_kept != NULL and not stepper.exact
