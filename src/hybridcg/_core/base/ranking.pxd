# The order of a population.

from libc.stdint cimport int64_t


cdef struct Ranked:
    double value
    int64_t index


cdef inline void sort_ranking(int64_t count, Ranked* ranking) noexcept nogil:
    # Shell sort: quick at these sizes, and the same order on every platform.
    cdef Ranked item
    cdef int64_t k, j, gap = 1
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for k in range(gap, count):
            item, j = ranking[k], k
            while j >= gap and ranking[j - gap].value > item.value:
                ranking[j] = ranking[j - gap]
                j -= gap
            ranking[j] = item
        gap //= 3


cdef inline void rank_values(int64_t count, Ranked* ranking, const double* values) noexcept nogil:
    cdef int64_t k
    for k in range(count):
        ranking[k] = Ranked(values[k], k)
    sort_ranking(count, ranking)
