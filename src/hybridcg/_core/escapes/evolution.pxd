# Differential evolution with a shrinking population, for a large budget on rugged ground. Its steps
# are differences between members, so it holds many basins at once where the sampler holds one.

from hybridcg._core.escapes.escape cimport Escape


cdef Escape evolution_escape() noexcept nogil
