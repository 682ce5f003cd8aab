# The diagonal of the inverse of a sparse matrix, at about the cost of its factorization.

from hybridcg._core.base.ldl cimport Ldl

# It overwrites the factor. Returns False if memory ran out.
cdef bint invert_diagonal(Ldl* ldl, double* out) noexcept nogil
