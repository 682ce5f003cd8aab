# f can fall without limit towards a finite point, as −1/r does, or a likelihood whose variance
# shrinks to nothing. A descent stalls there for want of digits, just as it does at a minimum.

from hybridcg._core.auto.stepper cimport Stepper
from hybridcg._core.run cimport Run

# Whether the best point, where the stepper has ended, is such a place. Overwrites its direction
# and ray.
cdef bint is_at_pole(Run* run, Stepper* stepper) noexcept nogil
