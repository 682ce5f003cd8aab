from libc.math cimport INFINITY
from libc.string cimport memset

from hybridcg._core.base.status cimport (
    CALLBACK_STOP, CONVERGED, ERROR_RAISED, INTERRUPTED, MAX_EVALS, MAX_ITER, MAX_TIME,
    NO_FINITE_VALUE, NO_IMPROVEMENT, OUT_OF_MEMORY, TARGET_REACHED, Status,
)
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport open_workspace, release, reserve_vector
from hybridcg._core.descent.derivatives cimport open_derivatives
from hybridcg._core.escapes.archive cimport open_archive
from hybridcg._core.evaluation.broker cimport open_broker
from hybridcg._core.evaluation.evaluator cimport Evaluator, evaluate, stop
from hybridcg._core.evaluation.ledger cimport open_ledger, start_budgets
from hybridcg._core.evaluation.region cimport open_region
from hybridcg._core.evaluation.space cimport gather, open_space, scatter
from hybridcg._core.evaluation.task cimport AUTO, PublishedSettings, Settings, Task
from hybridcg._core.search.local cimport run_auto_local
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


cdef bint open_run(Run* run, const Task* task, const Settings* settings) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    memset(run, 0, sizeof(Run))
    run.settings = settings[0]
    open_workspace(&run.workspace, task.n)
    open_space(&run.space, &run.workspace, task)
    open_ledger(&run.ledger, &run.workspace, &run.space, task.observer)
    open_broker(&run.broker, &run.workspace, &run.space, task.objective, settings.max_time)
    evaluator[0] = Evaluator(
        &run.space, &run.ledger, &run.broker, run.space.n, task.objective.has_gradient, refusals=0
    )
    open_derivatives(&run.derivatives, &run.workspace, run.space.n)
    if task.start != NULL:
        run.start = reserve_vector(&run.workspace, evaluator.n)
    if run.workspace.failed:
        return False
    if task.start != NULL:
        gather(evaluator.space, run.start, task.start)
    if settings.is_global:
        open_region(&run.region, &run.workspace, evaluator, task, run.start)
        open_archive(&run.archive, &run.workspace, &run.region)
    if run.workspace.failed:
        return False
    copy(evaluator.n, run.ledger.best_x, run.start if run.start != NULL else run.region.lower)
    return True


cdef Status execute(Run* run) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    start_budgets(&run.ledger, &run.settings)
    if evaluator.n == 0:
        evaluate(evaluator, <double*> evaluator.space.lower, NULL)  # an empty point: all are fixed
        stop(evaluator, CONVERGED)
    elif run.settings.rule == AUTO and run.settings.is_global:
        run_auto_global(run)
    elif run.settings.rule == AUTO:
        run_auto_local(run)
    elif run.settings.is_global:
        run_hybrid(run)
    else:
        run_published_local(run)

    if run.workspace.failed:
        evaluator.ledger.status = OUT_OF_MEMORY
    elif evaluator.ledger.best_value == INFINITY and evaluator.ledger.status not in (
        CALLBACK_STOP, INTERRUPTED, ERROR_RAISED
    ):
        evaluator.ledger.status = NO_FINITE_VALUE
    return evaluator.ledger.status


cdef void close_run(Run* run) noexcept nogil:
    release(&run.workspace)


cdef bint is_success(const Run* run) noexcept nogil:
    cdef Status status = run.ledger.status
    if status == TARGET_REACHED:
        return True
    if not run.settings.is_global:
        return status == CONVERGED
    return run.settings.target == -INFINITY and status in (
        CONVERGED, NO_IMPROVEMENT, MAX_EVALS, MAX_TIME, MAX_ITER
    )


cdef double best_point(const Run* run, double* x) noexcept nogil:
    scatter(&run.space, x, run.ledger.best_x)
    return run.ledger.best.value
