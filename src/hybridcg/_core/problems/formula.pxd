# What the modules of formulas share.
#
# A formula computes f by the same instructions whether or not a gradient is wanted, and fills
# the gradient apart from that. Otherwise the compiler could round the two values differently,
# and a line search that compares them would see noise.

from hybridcg._core.base.native cimport Function, NativeFunction

cdef extern from *:
    # An output that overlaps no other argument. The promise lets loops over it vectorise.
    ctypedef double* Unaliased "double *__restrict"


# A module that is chosen at run time cannot be cimported, so it hands its functions over in these.
cdef inline NativeFunction export(Function function):
    cdef NativeFunction handle = NativeFunction()
    handle.function = function
    handle.has_gradient = True
    return handle


cdef inline double square(double value) noexcept nogil:
    return value * value


# Four running sums, for modules in which the compiler may not reorder additions itself.
cdef inline double add_up(int count, const double* terms) noexcept nogil:
    cdef double first = 0.0, second = 0.0, third = 0.0, fourth = 0.0
    cdef int i
    for i in range(count // 4):
        first += terms[4 * i]
        second += terms[4 * i + 1]
        third += terms[4 * i + 2]
        fourth += terms[4 * i + 3]
    for i in range(count & ~3, count):
        first += terms[i]
    return (first + third) + (second + fourth)
