# The built-in problems, by name. The table is filled at import and only read afterwards, so
# none of this needs the GIL.

from libc.stdint cimport int64_t

from hybridcg._core.base.native cimport Function


# A formula with everything that is known about it, for every size that it allows.
cdef struct Family:
    const char* name
    Function function  # always has a gradient; ignores `data`
    bint multimodal
    int64_t default_n, least_n, greatest_n, n_multiple
    # Read the rest through the functions below, which apply the rules that depend on n.
    double lower, upper, f_min
    double x_min[6]  # one number for every coordinate if the family is scalable


# The family of that name, in any letter case, or NULL. The pointer stays valid.
cdef const Family* find_family(const char* name) noexcept nogil

cdef bint allows_size(const Family* family, int64_t n) noexcept nogil

# The three below need an allowed n.

# The global minimum, or NaN if it is not known.
cdef double lowest_value(const Family* family, int64_t n) noexcept nogil

# Writes the usual search region to lower[i * stride] and upper[i * stride] for i < n.
cdef void fill_region(
    const Family* family, int64_t n, double* lower, double* upper, int64_t stride
) noexcept nogil

# Writes a global minimizer to x. Returns False, and writes nothing, if none is known.
cdef bint fill_minimizer(const Family* family, int64_t n, double* x) noexcept nogil
