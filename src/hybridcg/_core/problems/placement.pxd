# The `data` of a shifted or rotated problem, which transform.pyx evaluates:
#
#     g(x) = function(home + rotation (x - pivot))
#
# Shifts move the pivot and rotations turn about it, so any sequence of them has this form.

from hybridcg._core.base.native cimport Function


cdef struct Placement:
    Function function
    const double* home  # the original problem's minimizer
    const double* pivot  # where that point is now
    const double* rotation  # n by n, row after row; NULL for none
