# Basin hopping: jump from a minimum, descend, and move there if it is lower or not much higher.
# The length of the jumps and the temperature are both learnt.

from libc.stdint cimport int64_t

from hybridcg._core.auto.explorer cimport Explorer
from hybridcg._core.workspace cimport Workspace

cdef enum:
    HOP_LENGTHS = 12


cdef struct Hops:
    double* x  # the walker
    double value
    double record  # the best value of the run when the walker last looked
    double walk_best
    int64_t idle_hops  # since the walk last reached a new low
    double temperature
    double earnings[HOP_LENGTHS]
    double trials[HOP_LENGTHS]


cdef void open_hops(Hops* hops, Workspace* workspace, int64_t n) noexcept nogil
cdef void run_hop(Hops* hops, Explorer* explorer) noexcept nogil
