from hybridcg._core.search.run cimport Run

# The default local method, run to its end from `run.start`.
cdef void run_auto_local(Run* run) noexcept nogil
