from libc.stdint cimport int64_t

from hybridcg._core.evaluation.journal cimport Journal
from hybridcg._core.python.objective cimport PythonObjective


cdef class Keeper:
    cdef Journal* journal
    cdef PythonObjective python  # takes the error of a listener
    cdef object buffer
    cdef object pointless
    cdef int64_t most_words
    cdef bint is_complete
    cdef public object listener  # is given all the words after new entries; may be None

    cdef bint open(self, Journal* journal, PythonObjective python, saved, tables) except -1
    cdef int move_words(self, int64_t length) except -1
    cpdef object words(self)
