# What the escapes of a global search share: the descent, and the bookkeeping of where it ends.

from libc.math cimport fabs

from hybridcg._core.archive cimport Archive
from hybridcg._core.auto.descent_state cimport Descent, Outcome
from hybridcg._core.evaluator cimport Evaluator
from hybridcg._core.numeric cimport smaller
from hybridcg._core.random cimport Random
from hybridcg._core.region cimport Region
from hybridcg._core.run cimport Run


cdef struct Explorer:
    Evaluator* evaluator
    Random* random
    Region* region
    Archive* archive
    Descent descent
    double* point  # scratch for the escapes; a descent overwrites it

    # Where the last descent ended; in a known basin, that basin's minimum.
    double* end
    double end_value
    Outcome outcome

    double checked_value  # of the lowest fully checked minimum
    double novelty  # the recent share of descents that ended somewhere new


cdef void open_explorer(Explorer* explorer, Run* run) noexcept nogil

# A descent that is given up once `threshold` looks out of reach; see Goal for `resolution`.
cdef void explore(
    Explorer* explorer, const double* start, double value, double first_length, double threshold,
    double resolution,
) noexcept nogil

# A descent to a fully checked minimum. `is_far` says that it may have a long way to go.
cdef void polish(Explorer* explorer, const double* start, double value, bint is_far) noexcept nogil

# Takes the lowest abandoned descent to its end, so that the list of minima grows.
cdef void finish_descent(Explorer* explorer) noexcept nogil


cdef inline bint is_clearly_lower(double value, double other) noexcept nogil:
    """By more than two descents to one minimum may differ."""
    return other - value > 1e-9 * fabs(value)


cdef inline double worth_of_values(const Explorer* explorer) noexcept nogil:
    """Of a call that ignores the gradient: one with it says n times as much."""
    cdef const Evaluator* evaluator = explorer.evaluator
    return smaller(1, 2.0 / evaluator.n) if evaluator.objective.has_gradient else 1
