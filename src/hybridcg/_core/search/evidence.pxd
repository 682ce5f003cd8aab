# Whether the end of a descent leaves reason to think that a better fit lies elsewhere.

from hybridcg._core.search.run cimport Run


cdef bint asks_for_search(Run* run) noexcept nogil
