# What the schedule needs to know of an escape. Each escape fills one such row.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.escapes.explorer cimport Explorer


cdef struct Escape:
    const char* name
    # Reserves its state, which the others are given. NULL if it does not suit this problem.
    void* (*open)(Workspace* workspace, Explorer* explorer) noexcept nogil
    # When it joins in: about the evaluations that each escape of share 1 has had by then.
    double (*entry)(const Explorer* explorer) noexcept nogil
    # Its claim on evaluations just now, before any reward for improving the best value.
    double (*share)(const Explorer* explorer) noexcept nogil
    # One short turn.
    void (*run)(void* state, Explorer* explorer) noexcept nogil
    # How many lanes may run it at once; NULL for any number.
    int64_t (*most_lanes)(const Explorer* explorer) noexcept nogil
    bint shares_state  # among those lanes
    bint needs_point  # to start from
