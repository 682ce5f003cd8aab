# Looks along rays from the end of a descent, at distances that its steps did not try.
#
# Outward: where f is flat along some variables, no test close by can tell a minimum from a shelf,
# such as a peak fitted far from the data or a saturated sigmoid. So walk to the edge.
# Inward: f can fall without limit towards a finite point, as −1/r does. From afar a narrow well
# looks the same, so go down to the last digit of x.

from hybridcg._core.base.random cimport Random
from hybridcg._core.descent.stepper cimport Stepper


# In rising order of what they tell.
cdef enum Surroundings:
    FEATURELESS  # every variable is flat, and no edge was found
    NOTHING_LOWER
    LOWER_GROUND  # the gate has the point
    DEEPER  # likewise, and from further out it looked like a pole
    POLE


# Both overwrite the stepper's direction and ray. `sizes` gets the size of each variable that stays
# flat however far it goes, and 0 for the others.
cdef Surroundings look_outward(Stepper* stepper, Random* random, double* sizes) noexcept nogil
cdef Surroundings look_inward(Stepper* stepper, Random* random, const double* start) noexcept nogil

# Along the direction, for as far as f stays level. It overwrites that and the ray.
cdef Surroundings walk_both_ways(Stepper* stepper, double reach) noexcept nogil

# Whether f is so flat that no difference of an ordinary length could show any slope.
cdef bint is_on_plateau(const Stepper* stepper) noexcept nogil

# Central differences fit their steps to a kink until it looks like a bowl. Two values tell.
cdef bint rises_as_from_kink(Stepper* stepper, Random* random) noexcept nogil
