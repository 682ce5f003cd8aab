# The improvements of a run, thinned so that memory stays flat. The first and last are kept.

from libc.stdint cimport int64_t

cdef enum:
    HISTORY_CAPACITY = 1024


cdef struct Improvement:
    int64_t evaluations
    double value


cdef struct History:
    Improvement* entries
    int64_t count
    double spacing  # the least ratio of evaluation counts between kept entries; 0 keeps all


cdef inline void thin_history(History* history) noexcept nogil:
    cdef double FIRST_SPACING = 1.0001  # squared until enough entries have gone
    # Spacing by ratio keeps the early part, where most of the decrease happens, in detail.
    cdef Improvement* entries = history.entries
    cdef int64_t i, kept
    while history.count > HISTORY_CAPACITY * 3 // 4:
        history.spacing = (
            history.spacing * history.spacing if history.spacing > 0 else FIRST_SPACING
        )
        kept = 1
        for i in range(1, history.count):
            if entries[i].evaluations >= history.spacing * entries[kept - 1].evaluations:
                entries[kept] = entries[i]
                kept += 1
        history.count = kept


cdef inline void note_improvement(
    History* history, int64_t evaluations, double value
) noexcept nogil:
    cdef Improvement* entries = history.entries
    cdef int64_t last = history.count - 1
    if last > 0 and entries[last].evaluations < history.spacing * entries[last - 1].evaluations:
        history.count -= 1
    elif history.count == HISTORY_CAPACITY:
        thin_history(history)
    entries[history.count] = Improvement(evaluations, value)
    history.count += 1


cdef inline void forget_below(History* history, double value) noexcept nogil:
    while history.count > 0 and history.entries[history.count - 1].value < value:
        history.count -= 1


cdef inline double fall_to(const History* history, double value) noexcept nogil:
    """From the first value: a size for f that no offset changes."""
    return history.entries[0].value - value if history.count > 0 else 0


cdef inline int64_t last_improvement(const History* history) noexcept nogil:
    return history.entries[history.count - 1].evaluations if history.count > 0 else 0
