"""Hands Python's arguments to the C API unchecked. None stands for NULL."""

from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memset

from hybridcg cimport capi

import numpy as np

SIZES = (sizeof(capi.Options), sizeof(capi.Result))


cdef struct Counted:
    capi.Function function
    int64_t calls
    int64_t stop_at
    int stop


cdef double counted(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef Counted* count = <Counted*> data
    count.calls += 1
    count.stop = count.calls == count.stop_at
    return count.function(n, x, gradient, NULL) if count.function != NULL else NAN


cdef bint report(int64_t n, const double* x, const capi.Result* so_far, void* data) noexcept nogil:
    with gil:
        return (<object> data)([x[i] for i in range(n)], so_far[0])


cdef double* address(array, list alive) except? NULL:
    if array is None:
        return NULL
    cdef double[::1] view = np.array(array, float)
    alive.append(view)
    return &view[0]


def solve(
    bint is_global=True, name=b"sphere", int64_t n=2, x0=None, lower=None, upper=None,
    region_lower=None, region_upper=None, callback=None, int64_t stop_at=0, null=(), **fields
):
    """Return the result as a dict, with `x` and `calls`. An unknown name gives NaN everywhere."""
    alive = []
    cdef capi.Options options = capi.default_options()
    if "defaults" in null:
        memset(&options, 0, sizeof(options))
    options.lower, options.upper = address(lower, alive), address(upper, alive)
    options.region_lower = address(region_lower, alive)
    options.region_upper = address(region_upper, alive)
    method = fields.pop("method", options.method if options.method != NULL else None)
    options.method = NULL
    if method is not None:
        options.method = method
    options.has_gradient = fields.pop("has_gradient", options.has_gradient)
    options.max_evals = fields.pop("max_evals", options.max_evals)
    options.max_iter = fields.pop("max_iter", options.max_iter)
    options.max_time = fields.pop("max_time", options.max_time)
    options.target = fields.pop("target", options.target)
    options.gtol = fields.pop("gtol", options.gtol)
    options.seed = fields.pop("seed", options.seed)
    assert not fields, fields
    if callback is not None:
        options.callback, options.callback_data = report, <void*> callback
    cdef Counted count = Counted(capi.find_problem(name, n), 0, stop_at, 0)
    if stop_at:
        options.stop = &count.stop

    cdef double[::1] x = np.full(min(max(n, 1), 1000), -7.0)
    cdef capi.Result result = capi.Result(capi.RUNNING, False, b"unwritten", 0, 0, 0, 0)
    cdef capi.Function function = counted
    if "function" in null:
        function = NULL
    cdef double* start = address(x0, alive)
    cdef double* best = NULL if "x" in null else &x[0]
    cdef capi.Options* given = NULL if "options" in null else &options
    cdef capi.Result* wanted = NULL if "result" in null else &result
    cdef capi.Status status
    with nogil:
        if is_global:
            status = capi.minimize(function, &count, n, start, best, given, wanted)
        else:
            status = capi.minimize_local(function, &count, n, start, best, given, wanted)
    return {**<dict> result, "returned": <int> status, "x": list(x), "calls": count.calls}


def describe(name, int64_t n):
    """Return whether the built-in exists, its region or None, and its minimum."""
    cdef const char* text = NULL
    if name is not None:
        text = name
    cdef double[:, ::1] box = np.empty((2, max(n, 1)))
    region = np.transpose(box) if capi.problem_region(text, n, &box[0, 0], &box[1, 0]) else None
    return capi.find_problem(text, n) != NULL, region, capi.problem_minimum(text, n)
