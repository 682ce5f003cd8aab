# Often x lists like points in a plane or in space: atoms, charges, centres of clusters. Low minima
# then differ in where one point sits, and a jump that shakes them all seldom gets from one to the
# next. Whether x is such a list is found by evaluations alone.

from libc.stdint cimport int64_t

from hybridcg._core.escapes.explorer cimport Explorer


cdef struct Relocation:
    int dimension  # of the points: 2 or 3; 0 if x lists none; −1 until that is known
    bint is_due  # the walker is at a minimum where none has been tried
    int64_t trials
    int64_t successes


# Whether the next hop from the minimum x should be a relocation.
cdef bint wants_relocation(
    Relocation* relocation, Explorer* explorer, const double* x, double value
) noexcept nogil

# Moves the point that is missed least to the best of some vacant sites. Writes the landing to
# `explorer.point`, and returns the value there.
cdef double jump_by_relocation(Explorer* explorer, const double* x, int dimension) noexcept nogil
