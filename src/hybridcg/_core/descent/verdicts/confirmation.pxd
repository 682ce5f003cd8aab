# The last checks of the place where a descent has come to rest. Each looks for lower ground that
# the descent could not see: further out, closer in, or to one side.

from hybridcg._core.descent.state cimport Descent
from hybridcg._core.descent.stepper cimport Outcome


cdef enum Thoroughness:
    FOR_POLES  # all that a search needs after a random start: its escapes find the rest
    FOR_SYMMETRY  # and a glance aside, if the path showed one
    FOR_EVERYTHING


# For the end of a descent that came from `start`. Returns the verdict, or UNDECIDED if the gate
# now has a lower point to descend from, or a constraint has got in the way. The stepper keeps its x
# and value, but not its derivatives.
cdef Outcome confirm(
    Descent* descent, Outcome outcome, const double* start, Thoroughness thoroughness
) noexcept nogil
