# From residuals to a value.

from libc.math cimport INFINITY, atan, log1p, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, square
from hybridcg._core.base.rows cimport add_scaled_row, row_in
from hybridcg._core.base.vectors cimport dot, fill
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.task cimport ARCTAN, CAUCHY, HUBER, LINEAR_LOSS, SOFT_L1, Outputs


# ρ, ρ′ and ρ′ + 2·z·ρ″ at z = (r/scale)²: the last is half the curvature in r.
cdef struct LossTerms:
    double value
    double slope
    double bend


cdef inline LossTerms loss_terms(const Outputs* outputs, double residual) noexcept nogil:
    cdef double z = square(residual / outputs.loss_scale), t
    if outputs.loss == SOFT_L1:
        t = sqrt(1 + z)
        return LossTerms(2 * z / (1 + t), 1 / t, 1 / (t * (1 + z)))
    if outputs.loss == HUBER and z > 1:
        return LossTerms(2 * sqrt(z) - 1, 1 / sqrt(z), 0)
    if outputs.loss == CAUCHY:
        return LossTerms(log1p(z), 1 / (1 + z), (1 - z) / square(1 + z))
    if outputs.loss == ARCTAN:
        t = 1 / (1 + z * z)
        return LossTerms(atan(z) if z < INFINITY else z, t, t * (4 * t - 3))
    return LossTerms(z, 1, 1)


cdef inline double row_weight(
    const Outputs* outputs, double residual, double* weighted
) noexcept nogil:
    """Triggs's scaling: the weighted row and residual give the gradient and curvature of a loss."""
    cdef double LEAST_BEND = 0.1  # of ρ′; an outlier's own curvature may be negative
    cdef LossTerms terms = loss_terms(outputs, residual)
    cdef double weight = sqrt(larger(terms.bend, LEAST_BEND * terms.slope))
    weighted[0] = residual * terms.slope / weight if weight > 0 else 0
    return weight


cdef inline double total_loss(const Outputs* outputs, const double* residuals) noexcept nogil:
    if outputs.loss == LINEAR_LOSS:
        return dot(outputs.residual_count, residuals, residuals)
    cdef double total = 0
    cdef int64_t k
    for k in range(outputs.residual_count):
        total += loss_terms(outputs, residuals[k]).value
    return total * square(outputs.loss_scale)


cdef inline void find_loss_gradient(
    const Outputs* outputs, int64_t n, Sample* sample
) noexcept nogil:
    cdef double weight
    cdef int64_t k
    fill(n, sample.gradient, 0)
    for k in range(outputs.residual_count):
        weight = 2 * sample.outputs[k] * loss_terms(outputs, sample.outputs[k]).slope
        add_scaled_row(sample.gradient, weight, row_in(sample.jacobian, k))
