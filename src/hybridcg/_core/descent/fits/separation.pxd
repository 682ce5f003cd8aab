# When Gauss–Newton looks for linear variables, and when it solves for them.

from hybridcg._core.descent.stepper cimport Stepper


# Looks for them at x. Unless their long probes are needed, it keeps them only if they are far off,
# since their freedom lets components that overlap go astray. If it returns True, x may have moved,
# and the model must start afresh.
cdef bint separates(Stepper* stepper, bint is_needed) noexcept nogil
# The same, if the step just proposed gives reason to.
cdef bint separates_if_due(Stepper* stepper) noexcept nogil

# These two need some to have been found. The first moves x.
cdef void solve_at_start(Stepper* stepper) noexcept nogil
# The step to the trial in the ray has moved them only to first order. Returns its value, or that of
# a lower trial.
cdef double solve_at_trial(Stepper* stepper, double value) noexcept nogil
