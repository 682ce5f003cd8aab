# A primal-dual interior point, for constrained problems too large for dense SQP. Its work follows
# the entries of the Jacobian and of one sparse factor.

from hybridcg._core.descent.stepper cimport Model

cdef Model interior_point_model() noexcept nogil
