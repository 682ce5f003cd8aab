# The model for a sum of squares, or of their losses: Gauss–Newton steps in a trust region.

from hybridcg._core.descent.stepper cimport Model

cdef Model gauss_newton_model() noexcept nogil
