# Descents from well-spread points, away from known basins.

from libc.stdint cimport int64_t

from hybridcg._core.auto.explorer cimport Explorer
from hybridcg._core.workspace cimport Workspace


cdef struct Restarts:
    double* points  # the pool of samples
    double* columns  # the same in widths of the region, one row for each variable
    double* distances  # scratch
    double* values
    double* isolation  # the squared distance to the nearest lower point; negative once used
    int64_t count
    int64_t capacity
    double* position  # of the low-discrepancy sequence, in the unit cube
    double* stride
    int64_t episodes


cdef void open_restarts(Restarts* restarts, Workspace* workspace, int64_t n) noexcept nogil
cdef void run_restart(Restarts* restarts, Explorer* explorer) noexcept nogil
