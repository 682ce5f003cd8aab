# A descent over the whole numbers, with the continuous variables held.

from hybridcg._core.base.random cimport Random
from hybridcg._core.evaluation.gate cimport Evaluator

# Moves x, whose rank is `value`, until no step of 1 lowers it. Returns whether it moved.
cdef bint descend_on_lattice(
    Evaluator* evaluator, Random* random, double* x, double* value
) noexcept nogil
