# The accounts of one solve: counts, budgets, the best point, its history, and the exits that do
# not depend on the method.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.status cimport MAX_EVALS, NO_IMPROVEMENT, RUNNING, Status
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.history cimport History
from hybridcg._core.evaluation.observations cimport Observations, observe
from hybridcg._core.evaluation.sample cimport Sample, rank_of
from hybridcg._core.evaluation.space cimport Space, contains
from hybridcg._core.evaluation.task cimport Observer, Settings

cdef enum:
    DEFAULT_EVALS_PER_VARIABLE = 10000


cdef struct Ledger:
    const Space* space
    Observer observer
    Status status

    int64_t evaluations
    int64_t gradients
    int64_t iterations
    double* best_x
    double best_value  # its rank
    Sample best  # or the first sample, until one has a finite value
    int64_t width  # of its outputs, which are the ledger's own copy
    History history  # of the feasible points
    Observations* observations  # NULL unless a surrogate wants them
    bint has_improved  # since it was last cleared
    # In noise no draw reaches the target, and the first estimate ends the contest of draws.
    bint is_noisy
    double error  # the standard error of the best value; NaN unless that is an estimate

    int64_t max_evals
    const int64_t* earlier_budgets
    int64_t earlier_budget_count
    int64_t max_iter
    double target
    double deadline

    int64_t patience  # the stall rule's least window; 0 turns the rule off
    int64_t first_evaluation  # the count at which this call began
    int64_t stall_limit
    bint awaits_verdict  # on the best point; until then the stall rule does not end the run
    double progress_value
    double least_gain  # that counts as progress, however small f is; a method may set it

    double last_reading
    double next_tick
    int clock_stride
    int until_clock


cdef void open_ledger(
    Ledger* ledger, Workspace* workspace, const Space* space, Observer observer
) noexcept nogil

# Starts the budgets from the present counts, which a resumed run has restored by now.
cdef void start_budgets(Ledger* ledger, const Settings* settings) noexcept nogil

cdef void count_iteration(Ledger* ledger) noexcept nogil

cdef void keep_sample(Ledger* ledger, const double* x, const Sample* sample) noexcept nogil

# Makes x the best point. The sample's value is a mean of draws, with this standard error.
cdef void enter_estimate(
    Ledger* ledger, const double* x, const Sample* sample, double error
) noexcept nogil

# The slow parts of the inline functions below.
cdef void improve(
    Ledger* ledger, const double* x, const Sample* sample, bint is_near
) noexcept nogil
cdef void read_clock(Ledger* ledger) noexcept nogil


cdef inline void end_run(Ledger* ledger, Status status) noexcept nogil:
    """The first reason stands."""
    if ledger.status == RUNNING:
        ledger.status = status


cdef inline int64_t evaluations_left(const Ledger* ledger) noexcept nogil:
    if ledger.awaits_verdict:
        return ledger.max_evals - ledger.evaluations
    return min(ledger.max_evals, ledger.stall_limit) - ledger.evaluations


cdef inline int64_t planned_end(const Ledger* ledger) noexcept nogil:
    """The count by which a method should have made the most of its work."""
    cdef int64_t k
    for k in range(ledger.earlier_budget_count):
        if ledger.evaluations < ledger.earlier_budgets[k]:
            return ledger.earlier_budgets[k]
    return ledger.max_evals


cdef inline bint may_evaluate(Ledger* ledger) noexcept nogil:
    if ledger.evaluations >= ledger.stall_limit and not ledger.awaits_verdict:
        end_run(ledger, NO_IMPROVEMENT)
    if ledger.evaluations >= ledger.max_evals:
        end_run(ledger, MAX_EVALS)
    return ledger.status == RUNNING


cdef inline double record(
    Ledger* ledger, const double* x, const Sample* sample, bint is_near
) noexcept nogil:
    """Enter one evaluation. Returns its rank, finite or +infinity. `is_near` says that x is known
    to be within the horizon."""
    cdef double rank = rank_of(sample)
    if CHECKED:
        require(
            contains(ledger.space, ledger.space.n, x),
            "an evaluated point is finite and within the bounds",
        )
        require(ledger.evaluations < ledger.max_evals, "no evaluation exceeds the budget")
    ledger.evaluations += 1
    ledger.gradients += (sample.gradient != NULL and rank < INFINITY) or sample.jacobian != NULL
    if ledger.observations != NULL:
        observe(ledger.observations, x, sample)
    if rank < ledger.best_value:
        improve(ledger, x, sample, is_near)
    elif rank == ledger.best_value and (
        # Where f can no longer tell points apart the gradient still can: the later one is better.
        sample.gradient != NULL if rank < INFINITY else ledger.evaluations == 1
    ):
        keep_sample(ledger, x, sample)
    return rank if rank > -INFINITY else INFINITY


cdef inline void count_down_clock(Ledger* ledger) noexcept nogil:
    ledger.until_clock -= 1
    if ledger.until_clock <= 0:
        read_clock(ledger)
