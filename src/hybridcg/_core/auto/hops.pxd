# Basin hopping: jump from a minimum, descend, and move there if it is lower or not much higher.
# The kind of jump and the temperature are both learnt.

from libc.stdint cimport int64_t

from hybridcg._core.auto.explorer cimport Explorer
from hybridcg._core.auto.relocation cimport Relocation
from hybridcg._core.workspace cimport Workspace

# The kinds below LATTICE are random jumps, each half as long as the one before.
cdef enum:
    LATTICE = 9
    JUMP_KINDS = 10


cdef struct Hops:
    double* x  # the walker
    double value
    double record  # the best value of the run when the walker last looked
    double walk_best
    int64_t idle_hops  # since the walk last reached a new low
    double temperature  # 0 until a higher minimum has been seen
    double earnings[JUMP_KINDS]
    double trials[JUMP_KINDS]
    Relocation relocation


cdef void open_hops(Hops* hops, Workspace* workspace, int64_t n) noexcept nogil
cdef void run_hop(Hops* hops, Explorer* explorer) noexcept nogil
