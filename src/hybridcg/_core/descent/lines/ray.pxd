# The objective along origin + step·direction, bent back into the bounds.

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.lines.wolfe cimport Line
from hybridcg._core.evaluation.gate cimport Evaluator


cdef struct Ray:
    Line line
    Evaluator* evaluator
    const double* origin
    const double* direction
    double step  # of the last trial; x, value and gradient belong to it
    double* x
    double value
    double* gradient
    bint with_gradient
    double difference_length  # without a gradient, how far away the slope is probed


cdef void open_ray(Ray* ray, Workspace* workspace, Evaluator* evaluator) noexcept nogil

# Zeroes the entries of `direction` that a bound forbids, and returns whether there were any.
cdef bint aim_ray(
    Ray* ray, const double* origin, double* direction, bint with_gradient
) noexcept nogil

# Makes x, and the gradient if there is one, those of a step tried earlier.
cdef void settle_ray(Ray* ray, double step, double value) noexcept nogil
