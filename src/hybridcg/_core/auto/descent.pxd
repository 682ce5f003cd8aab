# A descent from a point to a minimum: how it starts, when it is given up, and what it takes to
# call its end a minimum.

from libc.stdint cimport int64_t

from hybridcg._core.archive cimport Archive
from hybridcg._core.auto.stepper cimport Stepper
from hybridcg._core.evaluator cimport Evaluator
from hybridcg._core.random cimport Random
from hybridcg._core.workspace cimport Workspace


cdef enum Outcome:
    UNDECIDED
    AT_MINIMUM
    AT_IRREGULARITY  # no way down was found, but f is not smooth here
    IN_KNOWN_BASIN
    ABANDONED
    GRADIENT_REFUTED
    CUT_SHORT  # the run stopped, or f is not finite at the start


# What a global search wants of a descent. A goal of NULL asks for a fully checked minimum.
cdef struct Goal:
    const Archive* archive  # the basins not to enter again
    double threshold  # give up when this value looks out of reach
    double patience  # by how many times the recent gains it must be out of reach
    double record  # the best value so far; an end that cannot beat it
    double resolution  # is needed only this closely
    int64_t last_evaluation  # give up at this count


cdef struct Descent:
    Stepper stepper
    Random* random
    double gtol  # negative for none
    double* start
    double* anchor
    double* shape  # a dense H as it was when progress last stalled; NULL for large n
    double shape_gain  # the last decrease before that; 0 if there is no shape yet
    int64_t basin  # the archive entry of IN_KNOWN_BASIN
    bint is_checked  # the minimum passed every check, not only those of a quick descent


cdef void open_descent(
    Descent* descent, Workspace* workspace, Evaluator* evaluator, Random* random
) noexcept nogil

# `value` is f at `start`, or infinite if unknown. `width` has a range for each variable, or is
# NULL to take the scales from the start. The end is left in `descent.stepper`.
cdef Outcome descend(
    Descent* descent, const double* start, double value, const double* width, double first_length,
    const Goal* goal,
) noexcept nogil
