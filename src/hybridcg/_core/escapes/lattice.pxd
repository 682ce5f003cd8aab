# A descent over the whole numbers, with the continuous variables held.

from hybridcg._core.escapes.exchanges cimport Exchanges
from hybridcg._core.evaluation.gate cimport Evaluator

# Moves x, whose rank is `value`, until no step of 1 lowers it, with the exchanges that it needs.
# Returns whether it moved.
cdef bint descend_on_lattice(
    Evaluator* evaluator, Exchanges* exchanges, double* x, double* value
) noexcept nogil
