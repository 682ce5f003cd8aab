# A quadratic, fitted by least squares to points that are already paid for. Unlike differences, it
# sees the trend through ripples, terraces and noise.
#
# It works in the frame u = factor⁻¹·(x − origin)/units, in which the points are about round.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace

cdef enum:
    MOST_QUADRATIC_VARIABLES = 24  # the work of a fit grows with the sixth power of n


cdef struct Quadratic:
    int64_t n
    int64_t terms
    double* points  # a ring of the latest
    double* values
    int64_t capacity
    int64_t count  # of all that were added
    double* origin
    double* units
    double* factor  # lower triangular
    double* columns  # scratch, as are the next three
    double* gram
    double* row
    double* work
    double* coefficients
    bint is_fitted
    double* axes  # the eigenvectors of its Hessian, a row each
    double* curvatures  # along them
    double* step  # to its minimum within the radius, along them


cdef void open_quadratic(Quadratic* model, Workspace* workspace, int64_t n) noexcept nogil
cdef void add_point(Quadratic* model, const double* x, double value) noexcept nogil
# In the frame that the caller has set. A point counts the less, the further its value lies above
# the lowest in units of `rise`. Returns False, and is not fitted, if the points do not allow it.
cdef bint fit_quadratic(Quadratic* model, double rise, double radius) noexcept nogil
# Up to an offset and a positive factor.
cdef double predict(Quadratic* model, const double* x) noexcept nogil
# The mean error at its own points, in rises, with their weights.
cdef double misfit_of(Quadratic* model, double rise) noexcept nogil
# Writes factor·axis k: that axis in units.
cdef void find_axis(const Quadratic* model, int64_t k, double* out) noexcept nogil
# Of a fitted model, within the radius.
cdef void find_minimum(Quadratic* model, double* x) noexcept nogil
