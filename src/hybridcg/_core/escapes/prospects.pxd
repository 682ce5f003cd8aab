# When a global search has seen enough of a descent.

from libc.stdint cimport int64_t

from hybridcg._core.descent.state cimport Descent
from hybridcg._core.descent.stepper cimport Outcome
from hybridcg._core.escapes.archive cimport Archive


cdef struct Prospects:
    const Archive* archive  # the basins not to enter again
    double threshold  # give up when this value looks out of reach
    double patience  # by how many times the recent gains it must be out of reach
    double record  # the best value so far
    double resolution  # how closely an end that cannot beat the record is needed
    int64_t last_evaluation  # give up at this count
    int64_t basin  # the archive entry of IN_KNOWN_BASIN


# The judge of a Goal, whose data are Prospects.
cdef Outcome judge_prospects(const Descent* descent, void* data) noexcept nogil
