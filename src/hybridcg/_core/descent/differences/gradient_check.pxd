# Tells a wrong gradient from the rounding, noise and kinks that also stop a descent.

from hybridcg._core.base.random cimport Random
from hybridcg._core.evaluation.gate cimport Evaluator

# Whether the values of f near x clearly contradict `gradient`; one evaluation if they agree.
# If it is what is left of greater slopes that cancel, `terms` has their sizes, and else is NULL.
# `typical` has a least size for each variable, or is NULL for 1. Overwrites the last two vectors.
cdef bint contradicts_gradient(
    Evaluator* evaluator, Random* random, const double* x, double value, const double* gradient,
    const double* terms, const double* typical, double noise, double* direction, double* point,
) noexcept nogil
