# When a global search has seen enough of a descent.

from hybridcg._core.auto.descent_state cimport Descent, Goal, Outcome
from hybridcg._core.auto.stepper cimport Stepper

# IN_KNOWN_BASIN, ABANDONED or UNDECIDED. The direction must have been chosen.
cdef Outcome judge_prospects(Descent* descent, const Goal* goal) noexcept nogil

# Whether convergence is so fast and so far on that one more step will do.
cdef bint is_closing_in(const Stepper* stepper) noexcept nogil
