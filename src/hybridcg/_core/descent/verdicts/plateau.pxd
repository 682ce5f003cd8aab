# Where f is flat along some variables, no test close by can tell a minimum from a shelf: a peak
# fitted far from the data, a saturated sigmoid, a step, a constant penalty. So walk to the edge.

from hybridcg._core.base.random cimport Random
from hybridcg._core.descent.stepper cimport Stepper


# In rising order of what they tell.
cdef enum Surroundings:
    FEATURELESS  # every variable is flat, and no edge was found
    NOTHING_LOWER
    LOWER_GROUND  # the evaluator has the point


# Of the end of a descent. Overwrites the stepper's direction and ray.
cdef Surroundings survey_plateau(Stepper* stepper, Random* random) noexcept nogil

# Whether f is so flat that no difference of an ordinary length could show any slope.
cdef bint is_on_plateau(const Stepper* stepper) noexcept nogil
