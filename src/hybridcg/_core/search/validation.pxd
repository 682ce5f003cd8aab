# The one place that says which tasks and settings the solver takes, to Python and C alike.

from libc.stdint cimport int64_t

from hybridcg._core.evaluation.task cimport Settings, Task

cdef enum:
    MOST_VARIABLES = 1000000000


# The arrays that a fault is about, as bits.
cdef enum:
    OF_START = 1
    OF_REGION = 2
    OF_BOUNDS = 4


cdef struct Fault:
    const char* text  # static; NULL if all is well
    int subjects
    int64_t variable


cdef Fault check_task(const Task* task, const Settings* settings) noexcept nogil
# The part of that which concerns the start, the bounds and the region of each variable.
cdef Fault check_variables(const Task* task) noexcept nogil

# By their numbers, which count from 0; NULL past the last.
cdef const char* rule_name(int rule, bint is_global) noexcept nogil
cdef const char* loss_name(int loss) noexcept nogil
