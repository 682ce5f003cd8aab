from hybridcg._core.evaluation.task cimport Settings, Task
from hybridcg._core.python.request cimport Request


cdef class Plan:
    cdef Task task
    cdef Settings settings
    cdef readonly Request request
    cdef readonly object resumed
    cdef readonly object journal
    cdef readonly object fun
    cdef readonly object jac  # a callable, True or None
    cdef readonly tuple args
    cdef readonly str method
    cdef readonly bint has_outputs  # residuals or constraints
    cdef readonly list nonlinear
    cdef object sparsity  # of the residuals
    # The task points into these.
    cdef readonly object start
    cdef readonly object bounds
    cdef readonly object region
    cdef readonly object is_whole
    cdef readonly object space  # of named variables, or None
    cdef object constraints
    cdef object known  # the next two in one table; None if none of theirs can be used
    cdef tuple known_tables
    cdef tuple earlier_tables  # of the runs that this one resumes
    cdef bint keeps_record

    cdef int read_functions(self) except -1
    cdef int read_space(self) except -1
    cdef int read_domain(self) except -1
    cdef int read_outputs(self) except -1
    cdef int read_record(self) except -1
    cdef int read_settings(self) except -1
    cdef int read_concurrency(self) except -1
    cdef object declared_sizes(self)
    cdef void set_start(self, start) noexcept
