# Global searches along one axis at a time through the best point, for nearly separable functions.

from libc.stdint cimport int64_t

from hybridcg._core.auto.explorer cimport Explorer
from hybridcg._core.line_search cimport LinePoint
from hybridcg._core.workspace cimport Workspace

cdef enum:
    MOST_EFFORT = 120


cdef struct Coordinates:
    LinePoint* points  # along the present axis, in order
    int64_t count
    int64_t axis  # the next one to search
    int64_t effort  # evaluations for each axis; it grows with every sweep
    bint has_moved  # since the last descent


cdef void open_coordinates(Coordinates* coordinates, Workspace* workspace) noexcept nogil

# Searches the next few axes. After the last one, descends if the best point moved.
cdef void run_coordinates(Coordinates* coordinates, Explorer* explorer) noexcept nogil
