# What to try when a descent stalls, before its end is given a name.

from hybridcg._core.descent.state cimport Descent, Outcome

# `failed` says that the model promised a decrease that the line search did not find.
# Returns UNDECIDED after applying a remedy.
cdef Outcome recover(Descent* descent, bint failed) noexcept nogil
