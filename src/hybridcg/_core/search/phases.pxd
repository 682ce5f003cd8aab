# A fit whose result must be a checked minimum: a descent from the start, a brief global search if
# the evidence asks for one, and a descent from its best point. With none the search is first.

from hybridcg._core.search.run cimport Run


cdef void fit_in_phases(Run* run, void (*search)(Run* run) noexcept nogil) noexcept nogil
