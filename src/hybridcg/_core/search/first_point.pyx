from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from hybridcg._core.base.numeric cimport larger, size_or_one
from hybridcg._core.base.qp cimport QP_SOLVED, Qp, open_qp, solve_qp, start_qp
from hybridcg._core.base.status cimport CONVERGED
from hybridcg._core.base.vectors cimport copy, fill
from hybridcg._core.base.workspace cimport Workspace, release_since, reserve_vector
from hybridcg._core.escapes.archive cimport UNFINISHED, add_entry, matching_entry
from hybridcg._core.evaluation.constraints cimport (
    Constraints, excess_of, greatest_excess, linear_value, meets_kept,
)
from hybridcg._core.evaluation.evaluator cimport evaluate, evaluate_sample, reconsider, stop
from hybridcg._core.evaluation.gate cimport Evaluator, constraint_values
from hybridcg._core.evaluation.known cimport Leads, enter_known
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.region cimport Region, draw_from_region
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport full_index, lower_bound, project, scatter, upper_bound
from hybridcg._core.evaluation.task cimport Linear
from hybridcg._core.search.run cimport Run

cdef double INSET = 1e-11  # of the terms of a constraint, so that rounding leaves the point inside
cdef int MOST_PROJECTIONS = 4  # from far away, one leaves more rounding than that


cdef bint project_onto_kept(Run* run, Qp* qp, double* rows, double* full) noexcept nogil:
    """`full` has the point with all variables, and room for another."""
    cdef const Linear* linear = &run.task.outputs.linear
    cdef double* x = run.ledger.best_x
    cdef double* row = full + run.space.full_n
    cdef int64_t i, j, k, n = run.space.n
    cdef double value, inset
    for i in range(n):
        qp.lower[i] = (lower_bound(&run.space, i) - x[i]) / size_or_one(x[i])
        qp.upper[i] = (upper_bound(&run.space, i) - x[i]) / size_or_one(x[i])
    fill(n + linear.count, qp.slack, 0)
    for j in range(linear.count):
        fill(run.space.full_n, row, 0)
        for k in range(linear.starts[j], linear.starts[j + 1]):
            row[linear.columns[k]] += linear.entries[k]
        value, inset = linear_value(linear, j, full), 0
        for i in range(n):
            rows[j * n + i] = row[full_index(&run.space, i)] * size_or_one(x[i])
            inset += INSET * fabs(rows[j * n + i])
        qp.lower[n + j] = linear.lower[j] + inset - value if linear.is_kept[j] else -INFINITY
        qp.upper[n + j] = linear.upper[j] - inset - value if linear.is_kept[j] else INFINITY
    qp.rows, qp.row_count = rows, linear.count
    start_qp(qp, NULL)
    if solve_qp(qp) != QP_SOLVED:
        return False
    for i in range(n):
        x[i] += qp.solution[i] * size_or_one(x[i])
    project(&run.space, n, x)
    return True


cdef bint move_within_kept(Run* run) noexcept nogil:
    cdef const Linear* linear = &run.task.outputs.linear
    cdef int64_t n = run.space.n
    cdef Qp qp
    open_qp(&qp, &run.workspace, n, linear.count, n)
    cdef double* rows = reserve_vector(&run.workspace, linear.count * n)
    cdef double* full = reserve_vector(&run.workspace, 2 * run.space.full_n)
    if run.workspace.failed:
        return False
    for _ in range(MOST_PROJECTIONS):
        scatter(&run.space, full, run.ledger.best_x)
        if meets_kept(linear, full):
            return True
        if not project_onto_kept(run, &qp, rows, full):
            break
    return False


cdef bint choose_first_point(Run* run) noexcept nogil:
    cdef const Linear* linear = &run.task.outputs.linear
    cdef int64_t n = run.space.n
    if run.start == NULL:
        draw_from_region(&run.region, &run.random, run.ledger.best_x)
    project(&run.space, n, run.ledger.best_x)
    if linear.is_kept == NULL:
        return True
    cdef Workspace earlier = run.workspace
    cdef bint is_met = move_within_kept(run)
    release_since(&run.workspace, &earlier)  # it may be asked for many first points
    if is_met and run.start != NULL:
        copy(n, run.start, run.ledger.best_x)
    return is_met


cdef void trust_saved_feasibility(Run* run, Evaluator* evaluator, Sample* sample) noexcept nogil:
    """The sizes of the constraints are not saved, but that run found this point within them."""
    cdef Constraints* constraints = evaluator.constraints
    cdef const double* values = constraint_values(evaluator, sample.outputs)
    cdef int64_t j
    if constraints.ctol == 0 and 0 < greatest_excess(constraints, values) <= run.resumed_excess:
        for j in range(constraints.count):
            constraints.tolerance[j] = larger(
                constraints.tolerance[j], excess_of(constraints, j, values[j])
            )
        reconsider(evaluator, run.start, sample)


cdef void start_from_known(Run* run) noexcept nogil:
    cdef const Region* region = &run.region if run.settings.is_global else NULL
    cdef Leads* leads = &run.leads
    cdef const double* best = enter_known(
        &run.task.known, &run.evaluator, region, &run.workspace, leads
    )
    cdef int64_t k, n = run.space.n
    if best == NULL:
        return
    run.has_known_start = True
    if run.start == NULL:
        run.start = <double*> best
    for k in range(leads.count):
        if leads.is_searched[k] and not run.settings.is_noisy:
            if matching_entry(&run.archive, leads.points + k * n) < 0:
                add_entry(&run.archive, leads.points + k * n, leads.ranks[k], UNFINISHED)


cdef void choose_between_starts(Run* run, Evaluator* evaluator) noexcept nogil:
    """The given one and the best known one. A search comes back to the first if it loses."""
    cdef const Ledger* ledger = evaluator.ledger
    cdef Sample sample = Sample(NAN, NULL, evaluator.outputs, NULL, 0)
    cdef double rank
    if run.resumed_excess > 0 or memcmp(run.start, ledger.best_x, evaluator.n * sizeof(double)):
        rank = evaluate_sample(evaluator, run.start, &sample)
        if run.resumed_excess > 0:
            trust_saved_feasibility(run, evaluator, &sample)
        elif run.settings.is_global and ledger.best_value < rank < INFINITY:
            add_entry(&run.archive, run.start, rank, UNFINISHED)
    copy(evaluator.n, run.start, ledger.best_x)


cdef void sample_first_point(Run* run, Evaluator* evaluator) noexcept nogil:
    # A descent with derivatives would have to ask for this point again.
    cdef bint is_deferred = (
        run.start != NULL and run.resumed_excess == 0 and run.space.continuous > 0
    )
    cdef Sample sample
    if run.has_known_start:
        choose_between_starts(run, evaluator)
    elif run.task.objective.vector != NULL and not is_deferred:
        sample = Sample(NAN, NULL, evaluator.outputs, NULL, 0)
        copy(run.space.n, run.first_point, evaluator.ledger.best_x)
        evaluate_sample(evaluator, run.first_point, &sample)
        trust_saved_feasibility(run, evaluator, &sample)
    if evaluator.n == 0:
        evaluate(evaluator, evaluator.ledger.best_x, NULL)
        stop(evaluator, CONVERGED)
