# What the escapes of a global search share: the descent, and the bookkeeping of where it ends.

from libc.stdint cimport int64_t

from hybridcg._core.archive cimport Archive
from hybridcg._core.auto.descent cimport Descent, Outcome
from hybridcg._core.evaluator cimport Evaluator
from hybridcg._core.random cimport Random
from hybridcg._core.region cimport Region
from hybridcg._core.run cimport Run


cdef struct Explorer:
    Evaluator* evaluator
    Random* random
    Region* region
    Archive* archive
    Descent descent
    double* point  # scratch for the escapes

    # Where the last descent ended; in a known basin, that basin's minimum.
    double* end
    double end_value
    Outcome outcome

    double checked_value  # of the lowest fully checked minimum
    double irregular_value  # of the lowest point at which a descent met ground that is not smooth
    double novelty  # the recent share of descents that ended somewhere new


cdef void open_explorer(Explorer* explorer, Run* run) noexcept nogil

# A descent that is given up once `threshold` looks out of reach.
cdef void explore(
    Explorer* explorer, const double* start, double value, double first_length, double threshold,
    double resolution,
) noexcept nogil

# A descent to a fully checked minimum.
cdef void polish(Explorer* explorer, const double* start, double value, bint by_start) noexcept nogil

# Whether `value` is lower than `other` by more than two descents to one minimum may differ.
cdef bint is_clearly_lower(const Explorer* explorer, double value, double other) noexcept nogil
