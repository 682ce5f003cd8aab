# H from a measured Hessian. BFGS learns nothing of a direction along which it has not moved, so
# in a narrow valley it can come to rest far from the minimum; this looks in every direction.

from hybridcg._core.descent.models.curvature cimport Curvature
from hybridcg._core.descent.stepper cimport Stepper

# Needs a dense H just reset, and central differences at x or an exact gradient and a step for each
# variable.
# Costs n(n − 1)/2 evaluations, or n gradients.
cdef void measure_hessian(Stepper* stepper, Curvature* curvature) noexcept nogil
