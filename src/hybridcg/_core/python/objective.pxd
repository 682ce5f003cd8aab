# Calls a Python objective for the core. The GIL must be held throughout the solve.

from libc.stdint cimport int64_t

from hybridcg._core.evaluation.evaluator cimport Evaluator
from hybridcg._core.evaluation.task cimport Objective


cdef class PythonObjective:
    cdef object fun
    cdef object jac  # a callable, True or None
    cdef tuple args
    cdef object batch
    cdef object point  # the last array given to `fun`
    cdef Evaluator* evaluator
    cdef object error  # what ended the run, to be raised again

    cdef Objective bind(self, Evaluator* evaluator)
    cdef void fail(self, object error) noexcept
    cdef object array_of(self, int64_t n, const double* x)
    cdef object call(self, object function, int64_t n, const double* x)
