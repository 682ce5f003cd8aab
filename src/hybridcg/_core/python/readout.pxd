# Turns what a run holds into arrays.

from libc.stdint cimport int64_t

from hybridcg._core.search.run cimport Run

cdef double* data_of(object array) noexcept
cdef object new_array(int dimensions, int64_t rows, int64_t columns, int kind)

# Rows of x, then the value, then 1 if converged. The best point leads.
cdef object minima_table(Run* run)

# The arrays that only some runs have. Those of the constraints are in the core's order.
cdef dict extras_of(Run* run, const double* x)
