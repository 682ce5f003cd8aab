# Basin hopping: jump from a minimum, descend, and move there if it is lower or not much higher.
# The kind of jump and the temperature are both learnt.

from hybridcg._core.escapes.escape cimport Escape

cdef Escape hops_escape() noexcept nogil
