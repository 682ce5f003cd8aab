# What an objective looks like to the solver.

from libc.stdint cimport int64_t

# Returns f(x). Fills `gradient` unless it is NULL. Must be safe to call from several threads.
ctypedef double (*Function)(
    int64_t n, const double* x, double* gradient, void* data
) noexcept nogil


# A Python handle on a compiled objective, which the solver calls without the GIL.
# Subclasses fill the fields and keep `data` alive.
cdef class NativeFunction:
    cdef Function function
    cdef void* data
    cdef readonly bint has_gradient
    # After a call on this thread has returned NaN: the exception that was the cause, as a new
    # reference, or NULL. The pointer is NULL for a function that cannot raise.
    cdef void* (*take_error)() noexcept nogil
