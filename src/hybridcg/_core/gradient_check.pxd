# Tells a wrong gradient from the rounding, noise and kinks that also stop a descent.

from hybridcg._core.evaluator cimport Evaluator
from hybridcg._core.random cimport Random

# Whether the values of f near x clearly contradict `gradient`; one to six evaluations.
# `typical` has a least size for each variable, or is NULL for 1. Overwrites the last two vectors.
cdef bint contradicts_gradient(
    Evaluator* evaluator, Random* random, const double* x, double value, const double* gradient,
    const double* typical, double* direction, double* point,
) noexcept nogil
