# The first point of a run with outputs, which must be known before they can be counted.

from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.search.run cimport Run

# Leaves it as the ledger's best x. Returns False if the kept constraints leave none.
cdef bint choose_first_point(Run* run) noexcept nogil
# Evaluates that point, if the problem has outputs and no descent is about to; or the only point, if
# the bounds fix every variable.
cdef void sample_first_point(Run* run, Evaluator* evaluator) noexcept nogil
# Enters the task's known points, once the gate is open.
cdef void start_from_known(Run* run) noexcept nogil
