# f can fall without limit towards a finite point, as −1/r does, or a likelihood whose variance
# shrinks to nothing. A descent stalls there for want of digits, just as it does at a minimum.

from hybridcg._core.base.random cimport Random
from hybridcg._core.descent.stepper cimport Stepper

# Whether the best point, where the stepper has ended after coming from `start`, is such a place.
# Overwrites its direction and ray.
cdef bint is_at_pole(Stepper* stepper, Random* random, const double* start) noexcept nogil
