"""The Lennard-Jones energy of a cluster of atoms, in reduced units.

The atoms are set in a ring, and each is paired with the one 1, 2, ... atoms/2 places ahead. That
meets every pair once in rows of equal length, which suit vector units better than the ever
shorter rows of the triangle i < j.
"""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from hybridcg._core.problems.formula cimport Unaliased, add_up, export, square

cdef enum:
    LANES = 4  # rows are padded to a multiple of this
    ROWS_OF_SCRATCH = 18
    ATOMS_ON_STACK = 160


# Arrays of `width` numbers. Those with two laps hold the ring twice, so that a row never wraps.
cdef struct Ring:
    int width
    double* position[3]  # two laps
    double* padding  # added to squared distances: 0 for a real pair, infinity to leave one out
    double* energy
    double* stiffness  # (dE/dr) / r for each pair of the current row
    double* gradient_behind[3]  # from the pairs in which the atom is the one behind
    double* gradient_ahead[3]  # two laps


cdef inline Ring lay_out(
    int atoms, int width, const double* x, bint with_gradient, double* scratch
) noexcept nogil:
    cdef Ring ring
    cdef size_t row = width
    cdef int axis, i
    ring.width = width
    ring.padding = scratch
    ring.energy = scratch + row
    ring.stiffness = scratch + 2 * row
    memset(scratch, 0, (ROWS_OF_SCRATCH if with_gradient else 9) * row * sizeof(double))
    for axis in range(3):
        ring.position[axis] = scratch + (3 + 2 * axis) * row
        ring.gradient_behind[axis] = scratch + (9 + axis) * row
        ring.gradient_ahead[axis] = scratch + (12 + 2 * axis) * row
        for i in range(atoms):
            ring.position[axis][i] = ring.position[axis][atoms + i] = x[3 * i + axis]
    for i in range(atoms, width):
        ring.padding[i] = INFINITY
    return ring


cdef inline void add_row_energy(
    const Ring* ring, int ahead, Unaliased energy, Unaliased stiffness
) noexcept nogil:
    cdef const double* x = ring.position[0]
    cdef const double* y = ring.position[1]
    cdef const double* z = ring.position[2]
    cdef const double* padding = ring.padding
    cdef double inverse_square, inverse_sixth
    cdef int i
    for i in range(ring.width & -LANES):  # the mask tells the compiler that there is no tail
        inverse_square = 1.0 / (
            padding[i]
            + square(x[i] - x[i + ahead])
            + square(y[i] - y[i + ahead])
            + square(z[i] - z[i + ahead])
        )
        inverse_sixth = inverse_square * inverse_square * inverse_square
        # As a product this is +inf for coincident atoms; as a difference it would be NaN.
        energy[i] += inverse_sixth * (inverse_sixth - 1.0)
        stiffness[i] = inverse_square * inverse_sixth * (24.0 - 48.0 * inverse_sixth)


cdef inline void add_row_gradient(
    const Ring* ring, int ahead, int axis, Unaliased gradient_behind, Unaliased gradient_ahead
) noexcept nogil:
    cdef const double* position = ring.position[axis]
    cdef const double* stiffness = ring.stiffness
    cdef double slope
    cdef int i
    for i in range(ring.width & -LANES):
        slope = stiffness[i] * (position[i] - position[i + ahead])
        gradient_behind[i] += slope
        gradient_ahead[i + ahead] -= slope


cdef inline double ring_energy(Ring* ring, int atoms, double* gradient) noexcept nogil:
    cdef int ahead, axis, i
    for ahead in range(1, atoms // 2 + 1):
        if 2 * ahead == atoms:
            # Opposite atoms would meet twice.
            for i in range(ahead, atoms):
                ring.padding[i] = INFINITY
        add_row_energy(ring, ahead, ring.energy, ring.stiffness)
        if gradient != NULL:
            for axis in range(3):
                add_row_gradient(
                    ring, ahead, axis, ring.gradient_behind[axis], ring.gradient_ahead[axis]
                )
    if gradient != NULL:
        for axis in range(3):
            for i in range(atoms):
                gradient[3 * i + axis] = (
                    ring.gradient_behind[axis][i]
                    + ring.gradient_ahead[axis][i]
                    + ring.gradient_ahead[axis][atoms + i]
                )
    return 4.0 * add_up(ring.width, ring.energy)


cdef double lennard_jones(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef double on_stack[ROWS_OF_SCRATCH * ATOMS_ON_STACK]
    cdef double* scratch = on_stack
    cdef int atoms = <int>(n // 3)
    cdef int width = (atoms + LANES - 1) & -LANES
    if width > ATOMS_ON_STACK:
        scratch = <double*>malloc(sizeof(double) * ROWS_OF_SCRATCH * width)
        if scratch == NULL:
            return NAN
    cdef Ring ring = lay_out(atoms, width, x, gradient != NULL, scratch)
    cdef double energy = ring_energy(&ring, atoms, gradient)
    if width > ATOMS_ON_STACK:
        free(scratch)
    return energy


formulas = {"lennard_jones": export(lennard_jones)}
