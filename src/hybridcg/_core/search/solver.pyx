from libc.math cimport INFINITY, NAN
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memset

from hybridcg._core.base.status cimport (
    CALLBACK_STOP, CONVERGED, ERROR_RAISED, INFEASIBLE, INTERRUPTED, MAX_EVALS, MAX_ITER, MAX_TIME,
    NO_FINITE_VALUE, NO_IMPROVEMENT, OUT_OF_MEMORY, TARGET_REACHED, Status,
)
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport (
    Workspace, open_workspace, release, release_since, reserve_vector,
)
from hybridcg._core.descent.derivatives cimport belong_to_best, open_derivatives
from hybridcg._core.descent.fits.uncertainty cimport invert_fit
from hybridcg._core.escapes.archive cimport open_archive
from hybridcg._core.evaluation.broker cimport open_broker
from hybridcg._core.evaluation.constraints cimport greatest_excess, open_constraints
from hybridcg._core.evaluation.evaluator cimport open_evaluator, running
from hybridcg._core.evaluation.gate cimport Evaluator, constraint_values, has_whole_numbers
from hybridcg._core.evaluation.journal cimport close_journal, wrap_objective
from hybridcg._core.evaluation.ledger cimport (
    DEFAULT_EVALS_PER_VARIABLE, end_run, may_evaluate, open_ledger, start_budgets,
)
from hybridcg._core.evaluation.memo cimport affordable_records, open_memo
from hybridcg._core.evaluation.observations cimport open_observations
from hybridcg._core.evaluation.region cimport open_region
from hybridcg._core.evaluation.space cimport gather, open_space, project, scatter
from hybridcg._core.evaluation.task cimport (
    AUTO, Evidence, Objective, Outputs, PublishedSettings, Settings, Task,
)
from hybridcg._core.evaluation.window cimport answer_oldest, enter_early_answers
from hybridcg._core.search.dispatcher cimport (
    Dispatcher, advance_dispatcher, close_dispatcher, open_dispatcher, wants_answers,
)
from hybridcg._core.search.first_point cimport (
    choose_first_point, sample_first_point, start_from_known,
)
from hybridcg._core.search.local cimport run_auto_local
from hybridcg._core.search.noisy cimport search_in_noise
from hybridcg._core.search.opening cimport suits_opening
from hybridcg._core.search.phases cimport fit_in_phases
from hybridcg._core.search.published.hybrid cimport run_hybrid
from hybridcg._core.search.published.local_cg cimport run_published_local
from hybridcg._core.search.run cimport Run
from hybridcg._core.search.schedule cimport run_auto_global


cdef Settings default_settings(bint is_global) noexcept nogil:
    return Settings(
        is_global=is_global,
        rule=AUTO,
        max_evals=0,
        max_iter=0,
        max_time=INFINITY,
        target=-INFINITY,
        gtol=-1,
        concurrency=1,
        is_unordered=False,
        is_noisy=False,
        ends_in_descent=False,
        evidence=Evidence(False, NULL, 0, 0, False),
        earlier_budgets=NULL,
        earlier_budget_count=0,
        published=PublishedSettings(
            sufficient_decrease=1e-4,
            curvature=0.9,
            strong_wolfe=False,
            inner_iterations=5,
            mhz_damping=0.51,
            mix_spread=0.01,
            far_draws=8,
        ),
    )


cdef int MOST_BATCH_POINTS = 4096
cdef int RECENT_POINTS = 256  # that the memo keeps of continuous variables, beside one gradient's
cdef int RECENT_TRIALS = 4  # all that a local fit comes back to


cdef void open_gate(Run* run) noexcept nogil:
    """Once the number of outputs is known."""
    cdef Outputs* outputs = &run.task.outputs
    # A kept constraint would move a probe, and a gradient by differences takes n probes anyway.
    if outputs.linear.is_kept != NULL:
        outputs.residual_sparsity.starts = NULL
    if outputs.linear.is_kept != NULL or not run.task.objective.has_gradient:
        outputs.constraint_sparsity.starts = NULL
    open_broker(
        &run.broker, &run.workspace, &run.space, run.task.objective, &run.task.outputs,
        MOST_BATCH_POINTS, run.settings.max_time,
    )
    if run.workspace.failed:
        return
    cdef Evaluator* evaluator = &run.evaluator
    cdef bint is_local_fit = outputs.is_fit and not (
        run.settings.is_global or outputs.is_constrained or run.task.known.count > 0
    )
    cdef int64_t remembered = (RECENT_TRIALS if is_local_fit else RECENT_POINTS) + 2 * run.space.n
    if has_whole_numbers(evaluator):
        remembered = run.settings.max_evals if run.settings.max_evals > 0 else (
            INT64_MAX if run.settings.max_time < INFINITY
            else DEFAULT_EVALS_PER_VARIABLE * run.task.n
        )
    open_constraints(&run.constraints, &run.workspace, &run.task.outputs, &run.space)
    if run.broker.width > 0 or has_whole_numbers(evaluator) or run.task.known.count > 0:
        remembered = affordable_records(run.broker.width, remembered)
        open_memo(&run.memo, &run.workspace, run.broker.width, remembered)
        evaluator.memo, run.memo.is_blind = &run.memo, run.settings.is_noisy
    open_evaluator(evaluator, &run.workspace)
    open_derivatives(&run.derivatives, &run.workspace, &run.evaluator)


cdef bint open_run(Run* run, const Task* task, const Settings* settings) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    memset(run, 0, sizeof(Run))
    run.task, run.settings = task[0], settings[0]
    run.journal.broker, run.journal.ledger = &run.broker, &run.ledger
    open_workspace(&run.workspace, task.n)
    open_space(&run.space, &run.workspace, &run.task)
    open_ledger(&run.ledger, &run.workspace, &run.space, task.observer)
    evaluator.space, evaluator.ledger, evaluator.broker = &run.space, &run.ledger, &run.broker
    evaluator.n, evaluator.constraints = run.space.n, &run.constraints
    evaluator.overall, evaluator.concurrency = &run.ledger, settings.concurrency
    evaluator.is_unordered = settings.is_unordered
    if settings.is_unordered:  # its caller may ask for any number
        evaluator.concurrency = max(2, settings.concurrency)
    run.derivatives.value, run.ledger.is_noisy = INFINITY, settings.is_noisy
    if task.objective.vector == NULL:
        open_gate(run)
    else:
        run.first_point = reserve_vector(&run.workspace, task.n)
    cdef bint owns_start = task.start != NULL and (
        not task.start_is_steady or run.space.free_index != NULL
        # These may move it.
        or task.outputs.linear.is_kept != NULL or task.known.count > 0 or settings.is_unordered
    )
    run.start = reserve_vector(&run.workspace, evaluator.n) if owns_start else <double*> task.start
    if run.workspace.failed:
        return False
    if owns_start:
        gather(evaluator.space, run.start, task.start)
    if settings.is_global:
        open_region(&run.region, &run.workspace, evaluator, task, run.start)
        open_archive(&run.archive, &run.workspace, &run.region)
    if run.workspace.failed:
        return False
    copy(evaluator.n, run.ledger.best_x, run.start if run.start != NULL else run.region.lower)
    if run.start == NULL:  # the region of a whole number reaches beyond its bounds
        project(&run.space, evaluator.n, run.ledger.best_x)
    return True


cdef bint begin_run(Run* run) noexcept nogil:
    start_budgets(&run.ledger, &run.settings)
    return run.task.objective.vector == NULL or place_first_point(run)


cdef bint place_first_point(Run* run) noexcept nogil:
    if may_evaluate(&run.ledger) and not choose_first_point(run):
        end_run(&run.ledger, INFEASIBLE)
    scatter(&run.space, run.first_point, run.ledger.best_x)
    return running(&run.evaluator)


cdef inline bint wants_observations(const Run* run) noexcept nogil:
    """A journal of format 2 gives up its points only to a run that begins as its own did."""
    return run.settings.is_global and run.settings.rule == AUTO and (
        run.journal.pointless == NULL and suits_opening(&run.evaluator)
    )


cdef bint measure_run(Run* run) noexcept nogil:
    cdef const Objective* objective = &run.task.objective
    if objective.measure != NULL and not objective.measure(
        run.task.n, run.first_point, &run.task.outputs, objective.data
    ):
        run.ledger.evaluations += 1
        return False
    if objective.vector != NULL:
        open_gate(run)
    if not run.workspace.failed and wants_observations(run):
        run.ledger.observations = open_observations(&run.workspace, run.space.n, run.broker.width)
    if run.task.known.count > 0 and not run.workspace.failed:
        start_from_known(run)
    return not run.workspace.failed


cdef void run_concurrently(Run* run) noexcept nogil:
    cdef Dispatcher* dispatcher = open_dispatcher(run, 0, False)
    if dispatcher == NULL:
        return
    run.window = &dispatcher.window
    advance_dispatcher(dispatcher)
    while wants_answers(dispatcher):
        answer_oldest(&dispatcher.window)
        advance_dispatcher(dispatcher)
    enter_early_answers(&dispatcher.window)
    run.window = NULL
    close_dispatcher(dispatcher)


cdef void run_method(Run* run) noexcept nogil:
    if run.settings.concurrency > 1:
        run_concurrently(run)
        return
    if run.journal.is_kept:
        wrap_objective(&run.journal)
    if run.settings.is_noisy:
        search_in_noise(run, &run.evaluator, &run.workspace)
        return
    if run.settings.rule == AUTO and run.settings.is_global:
        run_auto_global(run)
        return
    sample_first_point(run, &run.evaluator)
    if run.space.n == 0:
        pass
    elif run.settings.rule == AUTO:
        run_auto_local(run)
    elif run.settings.is_global:
        run_hybrid(run)
    else:
        run_published_local(run)


cdef Status execute(Run* run) noexcept nogil:
    cdef Workspace without_method
    if begin_run(run) and measure_run(run):
        without_method = run.workspace
        if run.settings.ends_in_descent:
            fit_in_phases(run, run_method)
        else:
            run_method(run)
        release_since(&run.workspace, &without_method)  # before the result adds to the peak
    return finish_run(run)


cdef Status finish_run(Run* run) noexcept nogil:
    if run.workspace.failed:
        run.ledger.status = OUT_OF_MEMORY
    elif (
        run.broker.space == NULL or run.ledger.status in (CALLBACK_STOP, INTERRUPTED, ERROR_RAISED)
    ):
        pass
    elif run.ledger.best_value == INFINITY:
        run.ledger.status = NO_FINITE_VALUE
    elif run.ledger.best.violation > 0 and (
        # A limit is the usual end of a search. To a descent it is no sign of infeasibility.
        run.settings.is_global or run.ledger.status not in (MAX_EVALS, MAX_TIME, MAX_ITER)
    ):
        run.ledger.status = INFEASIBLE
    return run.ledger.status


cdef void close_run(Run* run) noexcept nogil:
    close_journal(&run.journal)
    release(&run.workspace)


cdef bint is_success(const Run* run) noexcept nogil:
    cdef Status status = run.ledger.status
    if status == TARGET_REACHED:
        return True
    if not run.settings.is_global or run.settings.ends_in_descent:
        return status == CONVERGED
    return run.settings.target == -INFINITY and status in (
        CONVERGED, NO_IMPROVEMENT, MAX_EVALS, MAX_TIME, MAX_ITER
    )


cdef double best_point(const Run* run, double* x) noexcept nogil:
    scatter(&run.space, x, run.ledger.best_x)
    return run.ledger.best.value


cdef double best_excess(const Run* run) noexcept nogil:
    if run.broker.space == NULL:
        return NAN
    return greatest_excess(
        &run.constraints, constraint_values(&run.evaluator, run.ledger.best.outputs)
    )


cdef const double* best_multipliers(const Run* run) noexcept nogil:
    return run.derivatives.multipliers if belong_to_best(&run.derivatives, &run.ledger) else NULL


cdef double best_fit(Run* run, double* inverse, double* variances) noexcept nogil:
    if not (run.derivatives.fit.is_known and belong_to_best(&run.derivatives, &run.ledger)):
        return -1
    best_point(run, run.first_point)
    cdef int64_t spare = run.task.outputs.residual_count - invert_fit(
        &run.derivatives.fit, &run.space, run.first_point, inverse, variances
    )
    return run.ledger.best.value / spare if spare > 0 else INFINITY
