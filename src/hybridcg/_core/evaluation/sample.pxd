# What one point yields, and the one rule for which of two is better: the one of lower rank.
# Methods compare ranks and nothing else.

from libc.math cimport INFINITY


cdef struct Sample:
    double value  # as the objective gave it
    double* gradient  # NULL if none was asked for


cdef inline double rank_of(const Sample* sample) noexcept nogil:
    """Never NaN: a point where f is undefined ranks last."""
    return sample.value if sample.value < INFINITY else INFINITY
