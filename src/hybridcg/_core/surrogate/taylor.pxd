# The slope and the curvature at one point, from values at scattered points about a unit from it.
#
# They are the posterior mean of a Taylor series whose slope is free, and whose higher terms are
# normal: the Hessian about the one given, and the rest about 0. So near points fix the slope, far
# ones the curvature, and what the points leave open stays as it was. Without the higher terms it
# is Powell's update of least Frobenius norm.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace


cdef struct Taylor:
    int64_t n
    int64_t capacity
    # The caller sets these three.
    int64_t count
    double* offsets  # a row for each point
    double* rises  # of their values; overwritten
    double* slopes
    double* hessian
    double* blind_direction  # in which the slope is known least
    double doubt  # its deviation there, in deviations of the curvature
    double* factor  # scratch, as are the next three
    double* columns
    double* precision
    double* eigenvalues


cdef void open_taylor(Taylor* taylor, Workspace* workspace, int64_t n) noexcept nogil

# `curvatures` is the Hessian so far, which is diagonal. Returns False if there is no fit.
cdef bint fit_taylor(Taylor* taylor, const double* curvatures) noexcept nogil
