# A basis of short vectors for a lattice, after Lenstra, Lenstra and Lovász.

from libc.stdint cimport int64_t


# In place, of `count` independent rows. `scratch` has room for as many numbers as they have.
cdef void reduce_basis(int64_t count, int64_t length, double* basis, double* scratch) noexcept nogil
