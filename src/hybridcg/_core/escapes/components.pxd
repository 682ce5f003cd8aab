# For a fit that is a sum of components, such as peaks or waves, each with a linear height: moves
# one of them to the best of many random places, with all heights solved anew at each.

from hybridcg._core.escapes.escape cimport Escape


cdef Escape components_escape() noexcept nogil
