# What the escapes of a global search share: the descent, and the bookkeeping of where it ends.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.derivatives cimport Derivatives
from hybridcg._core.descent.state cimport Descent
from hybridcg._core.descent.stepper cimport Outcome, agreement
from hybridcg._core.escapes.archive cimport Archive
from hybridcg._core.escapes.prospects cimport Prospects
from hybridcg._core.escapes.exchanges cimport Exchanges
from hybridcg._core.evaluation.gate cimport Evaluator, constraints_bind, has_gradient, is_concurrent
from hybridcg._core.evaluation.known cimport Leads
from hybridcg._core.evaluation.ledger cimport planned_end
from hybridcg._core.evaluation.region cimport Region


# What all the explorers of a search know.
cdef struct Findings:
    int64_t last_gain  # the count at which the best value last fell
    double novelty  # the recent share of descents that ended somewhere new
    const Leads* leads
    bint has_fresh_leads  # that the restarts have not taken yet
    bint has_no_components  # a fit was looked at, and has none to move


cdef struct Explorer:
    Evaluator* evaluator
    Random* random
    Region* region
    Archive* archive
    Descent descent
    Derivatives* derivatives
    Prospects prospects  # of the last descent
    double* spare  # scratch for the escapes, as is the next
    double* force
    double* point  # scratch for the escapes; a descent overwrites it

    # Where the last descent ended; in a known basin, that basin's minimum.
    double* end
    double end_value
    Outcome outcome
    Findings* findings
    Exchanges exchanges


cdef void start_findings(Findings* findings, const Leads* leads) noexcept nogil
cdef void open_explorer(
    Explorer* explorer, Workspace* workspace, Evaluator* evaluator, Random* random,
    Archive* archive, Derivatives* derivatives, Findings* findings,
) noexcept nogil

# A descent that is given up once `threshold` looks out of reach; see Prospects for `resolution`.
cdef void explore(
    Explorer* explorer, const double* start, double value, double first_length, double threshold,
    double resolution,
) noexcept nogil

# The same, but whole numbers stay as they are.
cdef void explore_held(
    Explorer* explorer, const double* start, double value, double first_length, double threshold,
    double resolution,
) noexcept nogil

# A descent to a fully checked minimum. `is_far` says that it may have a long way to go.
cdef void polish(Explorer* explorer, const double* start, double value, bint is_far) noexcept nogil


cdef inline bint is_clearly_lower(double value, double other) noexcept nogil:
    return other - value > agreement(value)


cdef inline bint is_checked(const Archive* archive, double value, double least_gain) noexcept nogil:
    """Whether the last check holds for a best point with this value."""
    cdef double ROUNDING = 1e-13  # relative
    return not value + least_gain < archive.checked_value - ROUNDING * fabs(value)


cdef inline double worth_of_values(const Explorer* explorer) noexcept nogil:
    """Of a call that ignores the gradient: one with it says n times as much."""
    cdef double WITH_INEQUALITIES = 0.3  # most minima lie on them, where only a descent lands
    cdef double WITH_EQUALITIES = 0.02  # no point that is drawn meets one
    cdef const Evaluator* evaluator = explorer.evaluator
    cdef double worth = gradient_cost(explorer) / evaluator.n
    if constraints_bind(evaluator) and evaluator.space.continuous > 0:
        worth *= WITH_EQUALITIES if evaluator.constraints.has_equality else WITH_INEQUALITIES
    return worth


cdef inline double gradient_cost(const Explorer* explorer) noexcept nogil:
    """In evaluations. A given one counts as two, for its share of the line search."""
    cdef const Evaluator* evaluator = explorer.evaluator
    return min(evaluator.n, 2) if has_gradient(evaluator) else evaluator.n


cdef inline bint has_small_budget(const Evaluator* evaluator) noexcept nogil:
    cdef int64_t SMALL_BUDGET = 200  # for each variable
    return planned_end(evaluator.overall) <= SMALL_BUDGET * evaluator.n


cdef inline bint is_thrifty(const Explorer* explorer) noexcept nogil:
    """Whether evaluations are so dear that it pays to think long about each."""
    return is_concurrent(explorer.evaluator) or has_small_budget(explorer.evaluator)
