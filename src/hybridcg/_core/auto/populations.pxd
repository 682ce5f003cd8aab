# Runs of the sampler within a global search: wide ones with growing populations, and narrow ones
# that take over where a descent met ground that is not smooth.

from libc.stdint cimport int64_t

from hybridcg._core.auto.explorer cimport Explorer
from hybridcg._core.auto.sampler cimport Sampler
from hybridcg._core.workspace cimport Workspace


cdef struct Populations:
    Sampler sampler
    bint is_wide
    bint is_running
    bint has_descended  # from the present run
    int64_t runs


cdef void open_populations(
    Populations* populations, Workspace* workspace, Explorer* explorer, bint is_wide
) noexcept nogil

# Starts a narrow run from the descent that just ended, with the shape that it learnt.
cdef void take_over(Populations* populations, Explorer* explorer) noexcept nogil

# A few generations of the present run, or of a new one.
cdef void run_generations(Populations* populations, Explorer* explorer) noexcept nogil
