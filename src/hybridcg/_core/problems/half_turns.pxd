# sin(pi t) and its kin without branches or calls, so that loops over them vectorise anywhere.
#
# Measuring angles in half turns makes the range reduction exact for every double, so large
# arguments need no slow path. Infinity and NaN give NaN. A module that uses these must be
# compiled without -fassociative-math.

from libc.math cimport copysign, fabs


# The signed distance from |t| to the nearest whole number, in [-1/2, 1/2].
cdef inline double fraction_of_size(double t) noexcept nogil:
    cdef double size = fabs(t)
    # From 2^52 on, doubles are whole numbers; below it, adding 2^52 rounds the fraction away.
    cdef double rounder = 4503599627370496.0 if size < 4503599627370496.0 else 0.0
    return size - ((size + rounder) - rounder)


# sin(pi t) for |t| <= 1/2. The coefficients interpolate sin(pi t)/t at Chebyshev nodes in t^2,
# to within 7e-19. Pairing the small terms shortens the chain of dependent operations.
cdef inline double sin_pi_near_zero(double t) noexcept nogil:
    cdef double t2 = t * t
    cdef double t4 = t2 * t2
    cdef double tail = (
        (-0.5992645293189447 + 0.0821458865731029 * t2)
        + (-0.007370430505916944 + 0.0004662998161898394 * t2) * t4
        + (-2.1903497074626018e-05 + 7.697826768224191e-07 * t2) * (t4 * t4)
    )
    return t * (
        3.141592653589793 + t2 * (-5.167712780049969 + t2 * (2.5501640398773007 + t2 * tail))
    )


cdef inline double sin_pi(double t) noexcept nogil:
    cdef double angle = 2.0 * fraction_of_size(0.5 * t)
    cdef double size = fabs(angle)
    cdef double mirrored = 1.0 - size
    cdef double folded = size if size < mirrored else mirrored
    return sin_pi_near_zero(copysign(folded, angle * t))


cdef inline double sin_pi_squared(double t) noexcept nogil:
    cdef double sine = sin_pi_near_zero(fraction_of_size(t))
    return sine * sine


# Exactly 1 at t = 0 and never above it. Its error is absolute: a few ulp of 1.
cdef inline double cos_pi(double t) noexcept nogil:
    return 1.0 - 2.0 * sin_pi_squared(0.5 * t)
