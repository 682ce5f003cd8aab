from libc.math cimport INFINITY, NAN
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memset

from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.status cimport (
    CALLBACK_STOP, CONVERGED, ERROR_RAISED, INFEASIBLE, INTERRUPTED, MAX_EVALS, MAX_ITER, MAX_TIME,
    NO_FINITE_VALUE, NO_IMPROVEMENT, OUT_OF_MEMORY, TARGET_REACHED, Status,
)
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport (
    Workspace, open_workspace, release, release_since, reserve_vector,
)
from hybridcg._core.descent.derivatives cimport belong_to_best, open_derivatives
from hybridcg._core.descent.uncertainty cimport invert_fit
from hybridcg._core.escapes.archive cimport open_archive
from hybridcg._core.evaluation.broker cimport open_broker
from hybridcg._core.evaluation.constraints cimport Constraints, excess_of, greatest_excess
from hybridcg._core.evaluation.evaluator cimport evaluate, stop
from hybridcg._core.evaluation.gate cimport Evaluator, constraint_values
from hybridcg._core.evaluation.ledger cimport (
    DEFAULT_EVALS_PER_VARIABLE, end_run, may_evaluate, open_ledger, start_budgets,
)
from hybridcg._core.evaluation.region cimport open_region
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.samples cimport evaluate_sample, open_annex, reconsider
from hybridcg._core.evaluation.space cimport gather, open_space, scatter
from hybridcg._core.evaluation.task cimport AUTO, Objective, PublishedSettings, Settings, Task
from hybridcg._core.search.first_point cimport choose_first_point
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


cdef void open_gate(Run* run) noexcept nogil:
    """Once the number of outputs is known."""
    open_broker(&run.broker, &run.workspace, &run.space, &run.task, run.settings.max_time)
    if run.workspace.failed:
        return
    cdef int64_t most_points = run.settings.max_evals
    if most_points <= 0:
        most_points = (
            INT64_MAX if run.settings.max_time < INFINITY
            else DEFAULT_EVALS_PER_VARIABLE * run.task.n
        )
    if run.task.objective.vector != NULL or run.space.continuous < run.space.n:
        open_annex(&run.evaluator, &run.workspace, most_points)
    open_derivatives(&run.derivatives, &run.workspace, &run.evaluator)


cdef void trust_saved_feasibility(Run* run, Sample* sample) noexcept nogil:
    """The sizes of the constraints are not saved, but that run found this point within them."""
    cdef Constraints* constraints = &run.evaluator.annex.constraints
    cdef const double* values = constraint_values(&run.evaluator, sample.outputs)
    cdef int64_t j
    if constraints.ctol == 0 and 0 < greatest_excess(constraints, values) <= run.resumed_excess:
        for j in range(constraints.count):
            constraints.tolerance[j] = larger(
                constraints.tolerance[j], excess_of(constraints, j, values[j])
            )
        reconsider(&run.evaluator, run.start, sample)


cdef void take_first_sample(Run* run) noexcept nogil:
    cdef const Objective* objective = &run.task.objective
    cdef double* point = reserve_vector(&run.workspace, run.space.full_n)
    if run.workspace.failed or not may_evaluate(&run.ledger):
        return
    if not choose_first_point(run):
        end_run(&run.ledger, INFEASIBLE)
        return
    scatter(&run.space, point, run.ledger.best_x)
    if (
        objective.measure != NULL
        and not objective.measure(run.task.n, point, &run.task.outputs, objective.data)
    ):
        run.ledger.evaluations += 1
        return
    open_gate(run)
    if run.workspace.failed:
        return
    # A descent with derivatives would have to ask for this point again.
    cdef bint is_deferred = (
        run.start != NULL and run.resumed_excess == 0 and run.space.continuous > 0
    )
    cdef Sample sample = Sample(NAN, NULL, run.evaluator.annex.outputs, NULL, 0)
    if not is_deferred:
        copy(run.space.n, point, run.ledger.best_x)
        evaluate_sample(&run.evaluator, point, &sample)
        trust_saved_feasibility(run, &sample)


cdef bint open_run(Run* run, const Task* task, const Settings* settings) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    memset(run, 0, sizeof(Run))
    run.task, run.settings = task[0], settings[0]
    open_workspace(&run.workspace, task.n)
    open_space(&run.space, &run.workspace, task)
    open_ledger(&run.ledger, &run.workspace, &run.space, task.observer)
    evaluator.space, evaluator.ledger, evaluator.broker = &run.space, &run.ledger, &run.broker
    evaluator.n, evaluator.has_gradient = run.space.n, task.objective.has_gradient
    run.derivatives.value = INFINITY
    if task.objective.vector == NULL:
        open_gate(run)
    cdef bint owns_start = task.start != NULL and (
        not task.start_is_steady or run.space.free_index != NULL
        or task.outputs.linear.is_kept != NULL  # which may move it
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
    return True


cdef Status execute(Run* run) noexcept nogil:
    cdef Evaluator* evaluator = &run.evaluator
    start_budgets(&run.ledger, &run.settings)
    if run.task.objective.vector != NULL:
        take_first_sample(run)
    cdef Workspace without_method = run.workspace
    if run.workspace.failed or run.broker.space == NULL:
        pass
    elif evaluator.n == 0:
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

    release_since(&run.workspace, &without_method)  # before the result adds to the peak
    if run.workspace.failed:
        evaluator.ledger.status = OUT_OF_MEMORY
    elif (
        run.broker.space == NULL or run.ledger.status in (CALLBACK_STOP, INTERRUPTED, ERROR_RAISED)
    ):
        pass
    elif run.ledger.best_value == INFINITY:
        run.ledger.status = NO_FINITE_VALUE
    elif run.ledger.best.violation > 0:
        run.ledger.status = INFEASIBLE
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


cdef double best_excess(const Run* run) noexcept nogil:
    if run.evaluator.annex == NULL:
        return NAN if run.task.objective.vector != NULL else 0
    return greatest_excess(
        &run.evaluator.annex.constraints, constraint_values(&run.evaluator, run.ledger.best.outputs)
    )


cdef const double* best_multipliers(const Run* run) noexcept nogil:
    return run.derivatives.multipliers if belong_to_best(&run.derivatives, &run.ledger) else NULL


cdef double best_fit(Run* run, double* inverse) noexcept nogil:
    if not (run.derivatives.fit.is_known and belong_to_best(&run.derivatives, &run.ledger)):
        return -1
    cdef int64_t spare = (
        run.task.outputs.residual_count - invert_fit(&run.derivatives.fit, &run.space, inverse)
    )
    return run.ledger.best.value / spare if spare > 0 else INFINITY
