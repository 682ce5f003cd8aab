# Runs of the sampler within a global search, each with twice the population of the last.

from libc.stdint cimport int64_t

from hybridcg._core.auto.explorer cimport Explorer
from hybridcg._core.auto.sampler cimport Sampler
from hybridcg._core.workspace cimport Workspace


cdef struct Populations:
    Sampler sampler
    bint is_running
    bint has_descended  # from the present run
    int64_t runs


cdef void open_populations(
    Populations* populations, Workspace* workspace, Explorer* explorer
) noexcept nogil

# A few generations of the present run, or of a new one.
cdef void run_generations(Populations* populations, Explorer* explorer) noexcept nogil
