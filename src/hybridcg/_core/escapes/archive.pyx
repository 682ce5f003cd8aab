from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.region cimport Region, squared_distance


cdef void open_archive(Archive* archive, Workspace* workspace, Region* region) noexcept nogil:
    cdef int64_t n = region.evaluator.n
    archive.region, archive.checked_value, archive.refuted_value = region, INFINITY, INFINITY
    archive.count = archive.used_points = 0
    archive.capacity = max(2, min(MOST_MINIMA, MOST_ARCHIVE_NUMBERS // max(n, 1)))
    archive.entries = <Entry*> reserve(workspace, archive.capacity, sizeof(Entry))
    archive.points = reserve_vector(workspace, archive.capacity * n)


cdef void remove_entry(Archive* archive, int64_t index) noexcept nogil:
    cdef Entry removed = archive.entries[index]
    cdef int64_t k
    archive.count -= 1
    for k in range(index, archive.count):
        archive.entries[k] = archive.entries[k + 1]
    archive.entries[archive.count] = removed


cdef bint make_room(Archive* archive, double value, Standing standing) noexcept nogil:
    cdef int64_t last = archive.count - 1, k
    # The lower half is left alone: its unfinished entries are the ones worth finishing.
    for k in range(last, last // 2, -1):
        if archive.entries[k].standing != MINIMUM:
            if standing != MINIMUM and value >= archive.entries[k].value:
                return False
            remove_entry(archive, k)
            return True
    if value >= archive.entries[last].value:
        return False
    remove_entry(archive, last)
    return True


cdef void add_entry(
    Archive* archive, const double* x, double value, Standing standing
) noexcept nogil:
    if archive.count == archive.capacity and not make_room(archive, value, standing):
        return
    cdef int64_t n = archive.region.evaluator.n, k = archive.count
    if archive.count == archive.used_points:
        archive.entries[k].x = archive.points + k * n
        archive.used_points += 1
    cdef double* point = archive.entries[k].x
    copy(n, point, x)
    while k > 0 and archive.entries[k - 1].value > value:
        archive.entries[k] = archive.entries[k - 1]
        k -= 1
    archive.entries[k] = Entry(point, value, standing)
    archive.count += 1
    if CHECKED:
        require(value < INFINITY, "an archived value is finite")
        for k in range(1, archive.count):
            require(archive.entries[k - 1].value <= archive.entries[k].value, "lowest first")


cdef int64_t nearest_entry(const Archive* archive, const double* x, double* gap) noexcept nogil:
    cdef int64_t k, nearest = -1
    cdef double distance, least = INFINITY
    for k in range(archive.count):
        distance = squared_distance(archive.region, x, archive.entries[k].x, least)
        if distance < least:
            nearest, least = k, distance
    gap[0] = least
    return nearest


cdef double SAME_PLACE = 1e-8  # squared, in widths: about how closely a quick descent ends


cdef int64_t matching_entry(const Archive* archive, const double* x) noexcept nogil:
    cdef double gap
    cdef int64_t nearest = nearest_entry(archive, x, &gap)
    return nearest if gap < SAME_PLACE else -1
