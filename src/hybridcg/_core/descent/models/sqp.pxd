# The model for a smooth constrained f: sequential quadratic programming. Its ingredients are in
# ../constrained. While it runs, the stepper's value is an exact penalty function and its gradient
# the Lagrangian's.

from hybridcg._core.descent.stepper cimport Model

cdef Model sqp_model() noexcept nogil
