# Tells a wrong gradient from the rounding, noise and kinks that also stop a descent.

from hybridcg._core.evaluator cimport Evaluator

# Whether differences along `direction` clearly contradict `gradient`. The longest probe is one
# `direction` away from x, and the shortest a ten-thousandth of that. Overwrites `scratch`.
cdef bint contradicts_gradient(
    Evaluator* evaluator, const double* x, double value, const double* gradient,
    const double* direction, double* scratch,
) noexcept nogil
