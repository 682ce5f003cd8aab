from libc.math cimport INFINITY, NAN, fabs, isnan
from libc.stdint cimport INT64_MAX

from hybridcg._core.base.clock cimport now
from hybridcg._core.base.status cimport MAX_ITER, MAX_TIME, RUNNING, TARGET_REACHED, UNBOUNDED
from hybridcg._core.base.vectors cimport copy, exceeds
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.history cimport (
    HISTORY_CAPACITY, History, Improvement, note_improvement,
)
from hybridcg._core.evaluation.sample cimport Sample, rank_of
from hybridcg._core.evaluation.space cimport Space
from hybridcg._core.evaluation.task cimport Observer, Settings

cdef enum:
    PATIENCE_PER_VARIABLE = 1000
    LONGEST_CLOCK_STRIDE = 64

cdef double TICK_SECONDS = 0.02
cdef double SIGNIFICANT_GAIN = 1e-9  # relative; smaller gains do not reset the stall rule
# Reading the clock costs as much as a cheap objective, so it is read less often while the seconds
# between readings are below the first of these, and at every call once they pass the second.
cdef double QUICK_READINGS = 1e-4
cdef double SLOW_READINGS = 1e-3


cdef void open_ledger(
    Ledger* ledger, Workspace* workspace, const Space* space, Observer observer
) noexcept nogil:
    """`ledger` must be zeroed."""
    ledger.space, ledger.observer, ledger.status = space, observer, RUNNING
    ledger.best_value, ledger.best.value, ledger.error = INFINITY, NAN, NAN
    ledger.best_x = reserve_vector(workspace, space.n)
    ledger.history.entries = <Improvement*> reserve(
        workspace, HISTORY_CAPACITY, sizeof(Improvement)
    )


cdef void start_budgets(Ledger* ledger, const Settings* settings) noexcept nogil:
    ledger.first_evaluation = ledger.evaluations
    ledger.target = settings.target
    ledger.max_evals = settings.max_evals if settings.max_evals > 0 else INT64_MAX
    ledger.max_iter = settings.max_iter if settings.max_iter > 0 else INT64_MAX
    ledger.earlier_budgets = settings.earlier_budgets
    ledger.earlier_budget_count = settings.earlier_budget_count
    ledger.stall_limit = INT64_MAX
    if settings.max_evals <= 0 and settings.max_time == INFINITY:
        ledger.max_evals = ledger.evaluations + DEFAULT_EVALS_PER_VARIABLE * ledger.space.full_n
        if settings.is_global and not settings.is_noisy:  # which has a stall rule of its own
            ledger.patience = PATIENCE_PER_VARIABLE * ledger.space.full_n
            ledger.stall_limit = ledger.evaluations + ledger.patience
    ledger.progress_value = ledger.best_value
    ledger.last_reading = ledger.next_tick = now()
    ledger.deadline = ledger.last_reading + settings.max_time
    ledger.clock_stride = ledger.until_clock = 1
    if ledger.best_value <= ledger.target and ledger.best_value < INFINITY and (
        ledger.best.violation == 0 and not ledger.is_noisy
    ):
        end_run(ledger, TARGET_REACHED if ledger.best_value > -INFINITY else UNBOUNDED)
    if ledger.iterations >= ledger.max_iter:
        end_run(ledger, MAX_ITER)


cdef void read_clock(Ledger* ledger) noexcept nogil:
    cdef double reading = now()
    if reading - ledger.last_reading < QUICK_READINGS and ledger.deadline == INFINITY:
        ledger.clock_stride = min(2 * ledger.clock_stride, LONGEST_CLOCK_STRIDE)
    elif reading - ledger.last_reading > SLOW_READINGS:
        ledger.clock_stride = 1
    ledger.until_clock = ledger.clock_stride
    ledger.last_reading = reading
    if reading >= ledger.deadline:
        end_run(ledger, MAX_TIME)
    if reading >= ledger.next_tick and ledger.observer.on_tick != NULL and ledger.status == RUNNING:
        ledger.next_tick = reading + TICK_SECONDS
        ledger.observer.on_tick(ledger.observer.data)


cdef void keep_sample(Ledger* ledger, const double* x, const Sample* sample) noexcept nogil:
    copy(ledger.space.n, ledger.best_x, x)
    ledger.best.value, ledger.best.violation = sample.value, sample.violation
    if ledger.width > 0:
        copy(ledger.width, ledger.best.outputs, sample.outputs)


cdef void improve(
    Ledger* ledger, const double* x, const Sample* sample, bint is_near
) noexcept nogil:
    cdef const Space* space = ledger.space
    cdef double value = rank_of(sample)
    cdef const History* history = &ledger.history
    cdef bint is_feasible = sample.violation == 0
    cdef bint is_unbounded = value == -INFINITY or (
        is_feasible and not is_near and space.horizon < INFINITY
        and exceeds(space.n, x, space.horizon)
    )
    if ledger.error >= 0 and not is_unbounded:
        return
    keep_sample(ledger, x, sample)
    ledger.best_value, ledger.has_improved, ledger.error = value, True, NAN
    # A resumed run may have found its best point again.
    if is_feasible and (history.count == 0 or value < history.entries[history.count - 1].value):
        note_improvement(&ledger.history, ledger.evaluations, value)
    if is_unbounded:
        end_run(ledger, UNBOUNDED)
    elif is_feasible and value <= ledger.target and not ledger.is_noisy:
        end_run(ledger, TARGET_REACHED)
    elif ledger.patience and ledger.progress_value - value > (
        SIGNIFICANT_GAIN * fabs(value) + ledger.least_gain
    ):
        ledger.progress_value = value
        ledger.stall_limit = ledger.evaluations + max(
            ledger.patience, ledger.evaluations - ledger.first_evaluation
        )


cdef double ASSURANCE = 2  # in standard errors, by which an estimate must be below the target


cdef void enter_estimate(
    Ledger* ledger, const double* x, const Sample* sample, double error
) noexcept nogil:
    if isnan(ledger.error):  # the lucky draws so far are no record to beat
        ledger.history.count = 0
    ledger.error = NAN
    improve(ledger, x, sample, False)
    ledger.error = error
    if sample.value + ASSURANCE * error <= ledger.target:
        end_run(ledger, TARGET_REACHED)


cdef void count_iteration(Ledger* ledger) noexcept nogil:
    if ledger.status != RUNNING:
        return
    ledger.iterations += 1
    if ledger.observer.on_iteration != NULL:
        ledger.observer.on_iteration(ledger.observer.data)
    if ledger.iterations >= ledger.max_iter:
        end_run(ledger, MAX_ITER)
