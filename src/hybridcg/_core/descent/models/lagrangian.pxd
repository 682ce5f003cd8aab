# The general model for a constrained f: the method of multipliers, which is the quasi-Newton model
# on the gate's augmented Lagrangian. It serves where SQP would need too much memory or time, and
# where f or a constraint is too rough for it.

from hybridcg._core.descent.stepper cimport Model

cdef Model lagrangian_model() noexcept nogil
