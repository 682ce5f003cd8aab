# The scale of each variable (how far it may move) and its typical size (for differences).

from hybridcg._core.descent.differences.engine cimport Differences
from hybridcg._core.descent.stepper cimport Stepper

cdef void size_by_widths(
    Differences* differences, const double* x, const double* width
) noexcept nogil
# Scales too.
cdef void scale_by_widths(Stepper* stepper, const double* width) noexcept nogil

# Sizes first, since differences need them; scales once the gradient is known.
cdef void size_by_start(Stepper* stepper) noexcept nogil
cdef void scale_by_start(Stepper* stepper) noexcept nogil
# Each to the way that its variable has come, once one of those ways shows that the sizes of the
# start were no units. Returns whether it does.
cdef bint widen_scales(Stepper* stepper) noexcept nogil
# Once the sizes of the variables have turned out to be offsets.
cdef void narrow_scales(Stepper* stepper, double factor) noexcept nogil

# Narrows the scales of the variables that f depends on most, so that the constraints are met by
# moving the others.
cdef void stiffen_objective(Stepper* stepper) noexcept nogil
