# Calls a Python objective for the core. The GIL must be held throughout the solve.

from libc.stdint cimport int64_t

from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.journal cimport Journal
from hybridcg._core.evaluation.task cimport Objective


cdef class PythonObjective:
    cdef object fun
    cdef object jac  # a callable, True or None
    cdef tuple args
    cdef object batch
    cdef object point  # the last array given to `fun`
    cdef Evaluator* evaluator
    cdef Journal* journal  # NULL unless one is kept
    cdef int64_t width  # of a row of outputs
    cdef object error  # what ended the run, to be raised again

    cdef Objective bind(self, Evaluator* evaluator)
    cdef void fail(self, object error) noexcept
    cdef int read_row(self, answer, double* value, double* outputs) except -1
    cdef object array_of(self, int64_t n, const double* x)
    cdef object call(self, object function, tuple args, int64_t n, const double* x)


cdef double read_value(object value) except? -1
cdef int read_gradient(object array, int64_t n, double* gradient) except -1

# The numbers of a float vector of length n, or NULL for anything else.
cdef const double* plain_numbers(object array, int64_t n) noexcept
