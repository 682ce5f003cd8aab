# What the known points say together: they stand for the first generation of a sampler.

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.escapes.explorer cimport Explorer

# Whether there are enough for the rest.
cdef bint has_many_leads(const Explorer* explorer) noexcept nogil
cdef void find_mean_of_leads(const Explorer* explorer, double* mean) noexcept nogil
# Evaluates that mean, and the minimum of a quadratic through them.
cdef void try_guesses(Explorer* explorer, Workspace* workspace) noexcept nogil
