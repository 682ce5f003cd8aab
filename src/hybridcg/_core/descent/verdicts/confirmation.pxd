# The last checks of a stationary point: it may be a saddle or a maximum, or only seem stationary
# because the gradient is wrong.

from hybridcg._core.descent.state cimport Descent, Outcome

# AT_MINIMUM, GRADIENT_REFUTED, or UNDECIDED if the descent is on its way again.
cdef Outcome confirm(Descent* descent) noexcept nogil
