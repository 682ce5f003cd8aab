# Scalar helpers. Unlike fmin and fmax they compile to single instructions.

from libc.math cimport fabs


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double clamp(double value, double low, double high) noexcept nogil:
    """NaN becomes `low`."""
    return smaller(larger(value, low), high)


cdef inline double square(double value) noexcept nogil:
    return value * value


cdef inline double size_or_one(double value) noexcept nogil:
    """Zero says nothing of its units."""
    return fabs(value) if value != 0 else 1
