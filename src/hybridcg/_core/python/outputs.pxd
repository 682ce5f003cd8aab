# Calls Python residuals and constraints for the core. The GIL must be held throughout the solve.

from libc.stdint cimport int64_t

from hybridcg._core.base.native cimport NativeFunction
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.task cimport Outputs
from hybridcg._core.python.objective cimport PythonObjective


cdef class PythonOutputs(PythonObjective):
    cdef bint is_fit
    cdef NativeFunction native  # the objective, if it is compiled and runs here
    cdef object call_all  # gives the answers of all the functions; None to call them here
    cdef list constraints
    cdef object first_answers
    cdef int64_t residual_count
    cdef readonly list sizes
    cdef bint has_declared_sizes  # which no answer has borne out yet
    cdef object arrays  # that the core's Outputs point to, as they do to the next two
    cdef object sparsity
    cdef object stacked_sparsity

    cdef bint assume_sizes(self, sizes) except -1
    cdef int read_sizes(self, answers) except -1
    cdef int check_declared_sizes(self, answers) except -1
    cdef int describe(self, Outputs* outputs) except -1
    cdef object answers_at(self, int64_t n, const double* x)
    cdef int read_derivatives(self, answer, int64_t n, const double* x, Sample* sample) except -1
