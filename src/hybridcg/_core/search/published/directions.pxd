# The nine rules for β in d = −g + β·d_prev. Numbers in brackets are the paper's equations.

from libc.stdint cimport int64_t

from hybridcg._core.evaluation.task cimport Rule


# With g the new gradient, d the previous direction and y = g − g_prev.
cdef struct Products:
    double gradient_squared  # ‖g‖²
    double previous_squared  # ‖g_prev‖²
    double change_squared  # ‖y‖²
    double direction_squared  # ‖d‖²
    double change_gradient  # yᵀg
    double direction_change  # dᵀy
    double direction_gradient  # dᵀg


cdef Products find_products(
    int64_t n, const double* gradient, const double* previous, const double* direction
) noexcept nogil

# `damping` is η for MHZ and mix for MXHZ. A vanishing denominator gives 0, which is a restart.
cdef double find_beta(Rule rule, const Products* products, double damping) noexcept nogil
