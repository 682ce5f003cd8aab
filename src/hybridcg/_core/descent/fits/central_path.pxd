# The same least within a box as active_set.pxd seeks, by Mehrotra's interior point. It takes a
# dozen factorizations, however many bounds there are and however they interact.

from hybridcg._core.descent.fits.normal_equations cimport Normal


# `point` comes with a step of about the right length. It gets one just inside the box, and the
# variables whose bounds hold it back are then held.
cdef void follow_central_path(
    Normal* normal, double damping, const double* lower, const double* upper, double* point
) noexcept nogil
