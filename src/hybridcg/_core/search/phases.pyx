from libc.math cimport INFINITY, NAN, ceil
from libc.stdint cimport int64_t

from hybridcg._core.base.clock cimport now
from hybridcg._core.base.status cimport (
    CONVERGED, INFEASIBLE, MAX_EVALS, MAX_TIME, NO_FINITE_VALUE, NO_IMPROVEMENT, RUNNING, STUCK,
)
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, release_since
from hybridcg._core.escapes.explorer cimport is_clearly_lower
from hybridcg._core.evaluation.evaluator cimport evaluate_sample, reconsider
from hybridcg._core.evaluation.history cimport forget_below
from hybridcg._core.evaluation.ledger cimport Ledger, start_budgets
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.task cimport Settings
from hybridcg._core.search.evidence cimport asks_for_search
from hybridcg._core.search.first_point cimport sample_first_point
from hybridcg._core.search.local cimport run_auto_local
from hybridcg._core.search.run cimport Run

# Calls for each variable. A first descent that needs more is lost on a plateau or in a valley.
cdef int DESCENT_PER_VARIABLE = 60
cdef int GOOD_DESCENT_PER_VARIABLE = 20  # from a good start; it gets these, whatever its share
cdef int SEARCH_PER_VARIABLE = 500
# Of the limits that are left, for the search: a generous one is a habit, not a wish to wait.
cdef double SEARCH_SHARE = 0.5
cdef int LEAST_ROOM = 4  # in first descents; with less, the last one might not converge


cdef inline int64_t first_budget(int64_t n, int64_t whole) noexcept nogil:
    cdef int64_t share = max(<int64_t> (SEARCH_SHARE * whole), GOOD_DESCENT_PER_VARIABLE * n)
    return min(whole, share, DESCENT_PER_VARIABLE * n)


cdef void begin_phase(Run* run, bint is_global, int64_t max_evals, double deadline) noexcept nogil:
    cdef Settings settings = run.settings
    settings.is_global, settings.max_evals = is_global, max_evals
    settings.max_time = deadline - now()
    run.ledger.status, run.ledger.patience = RUNNING, 0
    run.evaluator.concurrency = run.settings.concurrency if is_global else 1
    start_budgets(&run.ledger, &settings)


cdef void descend_from_best(Run* run, Workspace* unused) noexcept nogil:
    copy(run.space.n, run.start, run.ledger.best_x)
    if run.space.n > 0:
        run_auto_local(run)
    release_since(&run.workspace, unused)


cdef void return_to_first_end(Run* run, double value) noexcept nogil:
    """A minimum that is no better, such as the same peaks in another order, is a surprise."""
    cdef Sample sample = Sample(NAN, NULL, run.evaluator.outputs, NULL, 0)
    if not is_clearly_lower(run.ledger.best_value, value) and (
        evaluate_sample(&run.evaluator, run.start, &sample) <= value
    ):
        forget_below(&run.ledger.history, sample.value)
        run.ledger.best_value = INFINITY
        reconsider(&run.evaluator, run.start, &sample)


cdef void fit_in_phases(Run* run, void (*search)(Run* run) noexcept nogil) noexcept nogil:
    cdef Ledger* ledger = &run.ledger
    cdef Workspace unused = run.workspace
    cdef int64_t n = run.task.n, limit = run.settings.max_evals, left = ledger.max_evals
    cdef double deadline = ledger.deadline, first_end = INFINITY
    cdef double* start = run.start
    if run.settings.evidence.is_given:
        begin_phase(run, False, first_budget(n, left), deadline)
        sample_first_point(run, &run.evaluator)
        descend_from_best(run, &unused)
        left -= ledger.evaluations
        if ledger.status == CONVERGED:
            if left < LEAST_ROOM * ledger.evaluations or not asks_for_search(run):
                return
            first_end = ledger.best_value
        elif left == 0 or ledger.status not in (MAX_EVALS, STUCK, NO_FINITE_VALUE, INFEASIBLE):
            return
        copy(run.space.n, start, ledger.best_x)
        if ledger.best_value < INFINITY:  # the search need not descend from there again
            run.start, run.archive.checked_value = NULL, ledger.best_value
    left = min(SEARCH_PER_VARIABLE * n, <int64_t> ceil(SEARCH_SHARE * left))
    begin_phase(run, True, ledger.evaluations + left, now() + SEARCH_SHARE * (deadline - now()))
    search(run)
    run.start = start
    release_since(&run.workspace, &unused)
    if run.workspace.failed or ledger.status not in (MAX_EVALS, MAX_TIME, NO_IMPROVEMENT):
        return
    begin_phase(run, False, limit, deadline)
    if first_end < INFINITY:
        return_to_first_end(run, first_end)
    descend_from_best(run, &unused)
