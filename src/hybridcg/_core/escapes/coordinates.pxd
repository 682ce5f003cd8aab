# Global searches along one axis at a time through the best point, for nearly separable functions.

from hybridcg._core.escapes.escape cimport Escape

cdef Escape coordinates_escape() noexcept nogil
