# The elements' Hessians from differences of the Jacobian. Variables that share no element move
# together, so a few evaluations measure all.

from hybridcg._core.descent.stepper cimport Stepper

# The evaluations that it takes; 0 if there is nothing to measure, or if they would be too many.
cdef int group_variables(Stepper* stepper) noexcept nogil
# After that.
cdef void measure_elements(Stepper* stepper, int groups) noexcept nogil
