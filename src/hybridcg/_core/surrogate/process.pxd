# A Gaussian process on points in about a unit cube: a constant mean, Matérn's kernel of order 5/2
# with a length for each variable, and a noise term. The mean and the variance are profiled out of
# the likelihood, and the rest is at the mode of its posterior.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.space cimport Space

cdef enum:
    MOST_POINTS = 160  # a fit takes their cube


# The logarithm of a length or of the noise, as it is being fitted.
cdef struct Parameter:
    double value
    double stride
    double slope


cdef struct Process:
    int64_t n
    int64_t ordered  # the other variables are choices, whose options are all equally far apart
    # The caller sets these. The pending points follow the others, and have no values.
    double* points
    double* values
    int64_t count
    int64_t pending

    Parameter* parameters  # the lengths, then the noise
    bint is_warm  # they come from an earlier fit
    double* inverse_lengths
    double* gaps  # scratch for the squares of those between two points, in lengths
    double* scaled  # the points, in lengths
    double* factor  # Cholesky's, of their correlations
    double* whitened  # its inverse times the values less the mean
    double mean
    double deviation
    double* decays  # scratch, as are the next three
    double* inverse
    double* weights
    double* work


cdef struct Belief:
    double mean
    double deviation


cdef void open_process(Process* process, Workspace* workspace, const Space* space) noexcept nogil

# The values should have about the variance 1. Returns False if there is no factor.
cdef bint fit_process(Process* process) noexcept nogil
# Pending points count as if they had given what is believed of them.
cdef Belief predict(Process* process, const double* point) noexcept nogil
