# Kinks, seen through a given gradient. At a minimum on a kink no gradient is small, but some convex
# combination of those nearby is.

from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.state cimport Bundle
from hybridcg._core.descent.stepper cimport Outcome, Stepper

cdef void open_bundle(Bundle* bundle, Workspace* workspace, int64_t n) noexcept nogil

# Whether the slope jumps somewhere on the step that the model has just found. A few evaluations.
# Many small jumps look smooth, unless it `is_thorough`.
cdef bint step_crosses_kink(Stepper* stepper, bint is_thorough) noexcept nogil

# Has the model start afresh, in the way that suits kinks.
cdef void turn_kinked(Stepper* stepper) noexcept nogil

# AT_MINIMUM if a combination is small; UNDECIDED if there is a way down, with a lower point in the
# ray; AT_IRREGULARITY if there is no room to tell.
cdef Outcome combine_gradients(Bundle* bundle, Stepper* stepper, Random* random) noexcept nogil
