# Descents from well-spread points, away from known basins.

from hybridcg._core.escapes.escape cimport Escape

cdef Escape restarts_escape() noexcept nogil
