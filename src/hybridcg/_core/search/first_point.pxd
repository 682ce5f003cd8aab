# The first point of a run with outputs, which must be known before they can be counted.

from hybridcg._core.search.run cimport Run

# Leaves it as the ledger's best x. Returns False if the kept constraints leave none.
cdef bint choose_first_point(Run* run) noexcept nogil
