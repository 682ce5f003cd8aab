# The ways to leave a minimum. Each writes the landing to `explorer.point`.

from hybridcg._core.escapes.explorer cimport Explorer

# Moves every variable by up to `length` widths of the region.
cdef void jump_at_random(Explorer* explorer, const double* x, double length) noexcept nogil

# The same distance, but towards low curvature. Needs the gradient.
cdef void jump_softly(Explorer* explorer, const double* x, double length) noexcept nogil

# Repeats the step from one low minimum to another. Returns the value at the landing, which is
# infinite if there is no such step to anywhere new.
cdef double jump_along_lattice(Explorer* explorer, const double* x) noexcept nogil
