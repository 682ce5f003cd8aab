# Steps of 1 in the whole numbers of the best point, with the continuous variables solved again:
# first in each by itself, then in a few at once, which follows a slanted valley or a constraint.

from hybridcg._core.escapes.escape cimport Escape

cdef Escape neighbours_escape() noexcept nogil
