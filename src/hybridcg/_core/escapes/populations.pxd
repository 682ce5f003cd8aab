# Runs of the sampler within a global search: wide ones with ever larger populations, small ones
# that look for narrow funnels, and at the end of the budget one round the best point.

from hybridcg._core.escapes.escape cimport Escape

cdef Escape populations_escape() noexcept nogil
