# Takes the lowest abandoned descent to its end, so that the list of minima grows.

from hybridcg._core.escapes.escape cimport Escape

cdef Escape finishing_escape() noexcept nogil
