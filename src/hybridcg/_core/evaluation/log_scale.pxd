# Between a positive number and its coordinate on a log scale.
#
# Coordinates lie on a grid, so that each comes back from its number unchanged. A number that the
# user gave, as a bound, a start or a known point, comes back from its coordinate unchanged too.

from libc.float cimport DBL_MIN
from libc.math cimport log, rint
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.ranking cimport Ranked
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.task cimport Task


cdef struct GivenNumbers:
    Ranked* numbers  # ascending
    int64_t count


cdef void list_given_numbers(
    GivenNumbers* given, Workspace* workspace, const Task* task
) noexcept nogil
cdef double number_at(const GivenNumbers* given, double coordinate) noexcept nogil


cdef inline double on_grid(double coordinate) noexcept nogil:
    cdef double STEPS = 281474976710656.0  # 2⁴⁸ in a unit; exp and log together err by far less
    return rint(coordinate * STEPS) / STEPS + 0.0


cdef inline double coordinate_of(double number) noexcept nogil:
    return on_grid(log(larger(number, DBL_MIN)))
