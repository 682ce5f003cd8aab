from libc.math cimport INFINITY
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memset

from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport open_workspace, reserve_vector
from hybridcg._core.descent.derivatives cimport open_derivatives
from hybridcg._core.escapes.archive cimport open_archive
from hybridcg._core.evaluation.broker cimport open_broker
from hybridcg._core.evaluation.constraints cimport open_constraints
from hybridcg._core.evaluation.evaluator cimport open_evaluator
from hybridcg._core.evaluation.gate cimport Evaluator, has_whole_numbers
from hybridcg._core.evaluation.ledger cimport DEFAULT_EVALS_PER_VARIABLE, open_ledger
from hybridcg._core.evaluation.memo cimport affordable_records, open_memo
from hybridcg._core.evaluation.region cimport open_region
from hybridcg._core.evaluation.space cimport gather, open_space, project
from hybridcg._core.evaluation.task cimport (
    AUTO, Evidence, Outputs, PublishedSettings, Settings, Task,
)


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
cdef int RECENT_TRIALS = 4  # all that a local run comes back to, in a fit or with a gradient


cdef void open_gate(Run* run) noexcept nogil:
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
    cdef int64_t remembered = RECENT_POINTS + 2 * run.space.n
    if not (run.settings.is_global or run.task.known.count > 0):
        if run.task.objective.has_gradient:
            remembered = RECENT_TRIALS
        elif outputs.is_fit and not outputs.is_constrained:
            remembered = RECENT_TRIALS + 2 * run.space.n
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
