from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport square
from hybridcg._core.base.ranking cimport Ranked, sort_ranking
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.broker cimport complete_sample
from hybridcg._core.evaluation.constraints cimport meets_kept
from hybridcg._core.evaluation.evaluator cimport reconsider
from hybridcg._core.evaluation.gate cimport Evaluator, find_violation
from hybridcg._core.evaluation.memo cimport Memo, key_of, open_memo, remember
from hybridcg._core.evaluation.observations cimport MOST_OBSERVATIONS, observe
from hybridcg._core.evaluation.region cimport Region, squared_distance
from hybridcg._core.evaluation.sample cimport Sample, rank_of
from hybridcg._core.evaluation.space cimport Space, gather, project, scatter
from hybridcg._core.evaluation.task cimport Known, Linear, is_flagged

cdef double LAST_DIGITS = 1e-13  # relative; numbers so near may share a place on a log scale


cdef bint read_point(
    const Known* known, Evaluator* evaluator, int64_t k, double* x, double* full
) noexcept nogil:
    """Returns whether the run could have asked for it."""
    cdef const Space* space = evaluator.space
    cdef const Linear* linear = &evaluator.broker.outputs.linear
    cdef const double* given = known.points + k * space.full_n
    cdef int64_t i
    gather(space, x, given)
    project(space, space.n, x)
    scatter(space, full, x)
    for i in range(space.full_n):
        if not fabs(full[i] - given[i]) <= LAST_DIGITS * full[i] * is_flagged(space.task.is_log, i):
            return False
    return linear.is_kept == NULL or meets_kept(linear, full)


cdef Sample read_sample(const Known* known, Evaluator* evaluator, int64_t k) noexcept nogil:
    cdef Sample sample = Sample(NAN, NULL, evaluator.outputs, NULL, 0)
    cdef int64_t width = evaluator.broker.width - evaluator.broker.outputs.linear.count
    if known.values != NULL:
        sample.value = known.values[k]
    if width > 0:
        copy(width, sample.outputs, known.outputs + k * width)
    complete_sample(evaluator.broker, known.points + k * evaluator.space.full_n, &sample)
    find_violation(evaluator, &sample)
    return sample


cdef double APART = 0.05  # in widths; nearer points would lead into one basin
cdef double CROWDED = 1e-4  # in widths; only a descent's probes and last steps come so near
cdef int64_t MOST_LEAD_NUMBERS = 1048576
cdef int64_t MOST_COMPARISONS = 100000000  # of coordinates; a tenth of a second


cdef void add_lead(Leads* leads, const Region* region, const double* x, double rank) noexcept nogil:
    cdef int64_t k, n = region.evaluator.n
    cdef double gap
    for k in range(leads.count):
        gap = squared_distance(region, x, leads.points + k * n, square(APART))
        if gap < square(APART):
            leads.is_searched[k] |= 0 < gap < square(CROWDED)
            return
    if leads.count < min(MOST_LEADS, MOST_LEAD_NUMBERS // n):
        copy(n, leads.points + leads.count * n, x)
        leads.ranks[leads.count], leads.is_searched[leads.count] = rank, False
        leads.count += 1


cdef const double* enter_known(
    const Known* known, Evaluator* evaluator, const Region* region, Workspace* workspace,
    Leads* leads,
) noexcept nogil:
    cdef int64_t k, count = 0, n = evaluator.n
    cdef Memo* memo = <Memo*> reserve(workspace, 1, sizeof(Memo))
    cdef Ranked* rows = <Ranked*> reserve(workspace, known.count, sizeof(Ranked))
    cdef double* x = reserve_vector(workspace, n)
    cdef double* full = reserve_vector(workspace, evaluator.space.full_n)
    cdef Sample sample
    leads.points = reserve_vector(workspace, min(MOST_LEADS * n, MOST_LEAD_NUMBERS))
    leads.ranks = reserve_vector(workspace, MOST_LEADS)
    leads.is_searched = <bint*> reserve(workspace, MOST_LEADS, sizeof(bint))
    if memo != NULL:
        open_memo(memo, workspace, evaluator.broker.width, known.count)
    if workspace.failed:
        return NULL
    for k in range(known.count):
        if read_point(known, evaluator, k, x, full):
            sample = read_sample(known, evaluator, k)
            rows[count] = Ranked(rank_of(&sample), k)
            count += 1
    # So of a point that is repeated, the best answer is the one remembered.
    sort_ranking(count, rows)
    for k in range(count):
        read_point(known, evaluator, rows[k].index, x, full)
        sample = read_sample(known, evaluator, rows[k].index)
        remember(memo, key_of(n, x), &sample)
        if evaluator.ledger.observations != NULL and k < MOST_OBSERVATIONS:
            observe(evaluator.ledger.observations, x, &sample)
        if region != NULL and n > 0 and -INFINITY < rows[k].value < INFINITY:
            if k * MOST_LEADS * n < MOST_COMPARISONS:
                add_lead(leads, region, x, rows[k].value)
    evaluator.memo.known = memo
    if count == 0 or rows[0].value == INFINITY:
        return NULL
    read_point(known, evaluator, rows[0].index, x, full)
    sample = read_sample(known, evaluator, rows[0].index)
    if not evaluator.ledger.is_noisy:  # there it is only the luckiest draw
        reconsider(evaluator, x, &sample)
    return x
