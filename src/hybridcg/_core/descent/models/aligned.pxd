# Forward differences along directions that H makes conjugate.
#
# Along the axes, the error from the stiffest direction leaks into every other and hides a shallow
# valley. Along conjugate directions each has a step to suit it, whatever the conditioning.

from hybridcg._core.descent.differences.engine cimport Differences
from hybridcg._core.descent.models.curvature cimport Curvature

# Needs a dense, sized H. Returns False, having evaluated nothing, if H has no factor.
cdef bint estimate_aligned_gradient(
    Differences* differences, Curvature* curvature, const double* x, double value, double* gradient
) noexcept nogil
