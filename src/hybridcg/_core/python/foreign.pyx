"""Objectives compiled by someone else, known by their address."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport NAN
from libc.stdint cimport int64_t, uintptr_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from hybridcg._core.base.native cimport NativeFunction

import numpy as np

cdef enum:
    MOST_ON_STACK = 512

cdef enum Form:
    PLAIN
    WITH_DATA
    WITH_GRADIENT

ctypedef double (*Plain)(int n, double* x) noexcept nogil
ctypedef double (*WithData)(int n, double* x, void* data) noexcept nogil
ctypedef double (*WithGradient)(int64_t n, double* x, double* gradient, void* data) noexcept nogil


cdef struct Target:
    Form form
    void* address
    void* data


cdef inline double call_target(
    const Target* target, int64_t n, double* x, double* gradient
) noexcept nogil:
    if target.form == PLAIN:
        return (<Plain> target.address)(<int> n, x)
    if target.form == WITH_DATA:
        return (<WithData> target.address)(<int> n, x, target.data)
    return (<WithGradient> target.address)(n, x, gradient, target.data)


cdef double call_on_copy(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    """The callee may overwrite its x. The copy belongs to the call, so threads do not share it."""
    cdef double on_stack[MOST_ON_STACK]
    cdef double* point = on_stack
    if n > MOST_ON_STACK:
        point = <double*> malloc(n * sizeof(double))
        if point == NULL:
            return NAN
    memcpy(point, x, n * sizeof(double))
    cdef double value = call_target(<Target*> data, n, point, gradient)
    if n > MOST_ON_STACK:
        free(point)
    return value


cdef class ForeignFunction(NativeFunction):
    """`argument_count` tells the three signatures apart. `owner` keeps both addresses valid."""

    cdef Target target
    cdef object owner

    def __cinit__(self, uintptr_t address, uintptr_t data, int argument_count, owner):
        if address == 0:
            raise ValueError("the compiled objective is a NULL pointer")
        cdef Form form = {2: PLAIN, 3: WITH_DATA, 4: WITH_GRADIENT}[argument_count]
        self.target = Target(form, <void*> address, <void*> data)
        self.owner = owner
        self.function, self.data = call_on_copy, &self.target
        self.has_gradient = form == WITH_GRADIENT

    def __call__(self, x):
        """Return the value at x."""
        point = np.array(x, dtype=np.float64)
        if point.ndim != 1 or point.size == 0:
            raise ValueError(f"x must be a flat array of numbers, but has shape {point.shape}")
        cdef double[::1] view = point
        cdef double* start = &view[0]
        cdef double value
        with nogil:
            value = call_target(&self.target, view.shape[0], start, NULL)
        return value

    def __reduce__(self):
        raise TypeError(
            "a compiled objective is an address in this process and cannot be sent to another; "
            "it runs without the GIL, so pass workers=ThreadPoolExecutor()"
        )


def open_capsule(capsule):
    """Return the pointer and the context of a capsule, as integers."""
    cdef void* pointer = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    return <uintptr_t> pointer, <uintptr_t> PyCapsule_GetContext(capsule)
