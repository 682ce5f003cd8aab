# Measures the units of the variables from values alone. A start at 0 shows nothing of them, and the
# models for constraints, which weigh slopes against each other, go astray in scales that are far
# from them.

from hybridcg._core.descent.stepper cimport Stepper


# Whether some variable is so far from the start that no step to refine a minimum led there.
cdef bint has_gone_far(const Stepper* stepper) noexcept nogil

# For a model that was stopped before it could pose one.
cdef void pose_merit_on_the_way(Stepper* stepper) noexcept nogil

# By the merit around x. Returns whether the scales are far from them. It overwrites the ray.
cdef bint measure_units(Stepper* stepper, double* units) noexcept nogil
