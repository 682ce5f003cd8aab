from hybridcg._core.search.run cimport Run

# Algorithm 2, until the evaluator stops it.
cdef void run_hybrid(Run* run) noexcept nogil
