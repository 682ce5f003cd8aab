# cython: boundscheck=False, wraparound=False
"""Fits amplitude · exp(−rate · t) · cos(frequency · t) to many curves at once."""

from cython.parallel cimport prange
from libc.math cimport cos, exp, sin
from libc.stdint cimport int64_t

from hybridcg cimport capi

import numpy as np


cdef struct Curve:
    Py_ssize_t count
    const double* times
    const double* values


cdef double squared_error(int64_t n, const double* x, double* gradient, void* data) noexcept nogil:
    cdef Curve* curve = <Curve*> data
    cdef double amplitude = x[0], rate = x[1], frequency = x[2]
    cdef double t, envelope, wave, error, total = 0
    cdef Py_ssize_t i
    if gradient != NULL:
        gradient[0] = gradient[1] = gradient[2] = 0
    for i in range(curve.count):
        t = curve.times[i]
        envelope, wave = exp(-rate * t), cos(frequency * t)
        error = amplitude * envelope * wave - curve.values[i]
        total += error * error
        if gradient != NULL:
            gradient[0] += 2 * error * envelope * wave
            gradient[1] -= 2 * error * amplitude * envelope * wave * t
            gradient[2] -= 2 * error * amplitude * envelope * sin(frequency * t) * t
    return total


cdef int fit_curve(
    Py_ssize_t count, const double* times, const double* values, double* parameters
) except -1 nogil:
    cdef Curve curve = Curve(count, times, values)
    cdef double[3] lower = [0, 0, 0]
    cdef double[3] upper = [10, 2, 20]
    cdef capi.Options options = capi.default_options()
    options.has_gradient = True
    options.lower, options.upper = lower, upper
    options.max_evals = 5000
    cdef capi.Result result
    capi.minimize(squared_error, &curve, 3, NULL, parameters, &options, &result)
    if not result.success:
        with gil:
            raise RuntimeError(result.message.decode())
    return 0


def fit(const double[::1] times, const double[:, ::1] curves, int threads=2):
    """Return a row of (amplitude, rate, frequency) for each row of `curves`."""
    if curves.shape[1] != times.shape[0] or times.shape[0] == 0:
        raise ValueError("each curve needs one value for each time")
    parameters = np.empty((curves.shape[0], 3))
    cdef double[:, ::1] rows = parameters
    cdef Py_ssize_t k
    for k in prange(curves.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        fit_curve(times.shape[0], &times[0], &curves[k, 0], &rows[k, 0])
    return parameters
