# Runs of the sampler within a global search, each with twice the population of the last.

from hybridcg._core.escapes.escape cimport Escape

cdef Escape populations_escape() noexcept nogil
