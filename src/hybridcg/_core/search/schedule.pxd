from hybridcg._core.search.run cimport Run

# The default global method, until the evaluator stops it.
cdef void run_auto_global(Run* run) noexcept nogil
