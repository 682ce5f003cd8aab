# The lowest distinct minima met so far, and the ends of descents that were cut short.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.region cimport Region

cdef enum:
    MOST_MINIMA = 256
    MOST_ARCHIVE_NUMBERS = 4194304


cdef enum Standing:
    UNFINISHED  # the descent was abandoned; finishing it may give a minimum
    IRREGULAR  # the descent stopped at a kink, a step or in noise
    MINIMUM


cdef struct Entry:
    double* x
    double value
    Standing standing


cdef struct Archive:
    Region* region
    Entry* entries  # lowest first
    double* points
    int64_t count
    int64_t capacity
    double checked_value  # the lowest from which a full check found no way down
    double refuted_value  # of a best point that the last verdict could not call a minimum
    int64_t used_points  # entries past `count` and below this own a point that is free again


cdef void open_archive(Archive* archive, Workspace* workspace, Region* region) noexcept nogil

# When the archive is full the highest entry goes, an unfinished one before a minimum.
cdef void add_entry(
    Archive* archive, const double* x, double value, Standing standing
) noexcept nogil
cdef void remove_entry(Archive* archive, int64_t index) noexcept nogil

# The nearest entry, or −1. Its squared distance goes to `gap`.
cdef int64_t nearest_entry(const Archive* archive, const double* x, double* gap) noexcept nogil

# The entry that is this point as far as a descent can tell, or −1.
cdef int64_t matching_entry(const Archive* archive, const double* x) noexcept nogil


cdef inline bint lowest_end_is_irregular(const Archive* archive) noexcept nogil:
    cdef int LOWEST_ENDS = 8  # among which a finished one is looked for
    cdef int64_t k
    for k in range(min(archive.count, LOWEST_ENDS)):
        if archive.entries[k].standing != UNFINISHED:
            return archive.entries[k].standing == IRREGULAR
    return False
