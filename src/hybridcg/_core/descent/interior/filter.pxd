# The line search of the interior point. A trial passes if it lowers either the barrier function or
# the violation, against x and against the earlier points of a filter.

from hybridcg._core.descent.stepper cimport Stepper

# The model's hook `search`.
cdef bint search_with_filter(Stepper* stepper) noexcept nogil
cdef double violation_here(const Stepper* stepper) noexcept nogil
