from hybridcg._core.search.run cimport Run

# Algorithm 1, run to its end from `run.start`.
cdef void run_published_local(Run* run) noexcept nogil
