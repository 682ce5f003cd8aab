# What to try when a descent stalls, before its end is given a name.

from hybridcg._core.descent.state cimport Descent, Goal
from hybridcg._core.descent.stepper cimport Outcome

# `failed` says that the model predicted a decrease that the line search did not find.
# Returns UNDECIDED after applying a remedy.
cdef Outcome recover(Descent* descent, const Goal* goal, bint failed) noexcept nogil

# Measures the noise, unless f has not fallen since that was last done. Returns whether it is so
# unlike the assumed that the descent should go on.
cdef bint adapt_to_roughness(Descent* descent) noexcept nogil
