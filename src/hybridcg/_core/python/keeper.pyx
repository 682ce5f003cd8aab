"""Holds the journal's words in an array that only grows at its end, so that a result can keep a
view of it at no cost."""

from libc.stdint cimport int64_t, uint64_t

from hybridcg._core.evaluation.journal cimport Journal, index_entries
from hybridcg._core.python.objective cimport PythonObjective
from hybridcg._core.python.readout cimport data_of

import warnings

import numpy as np

from hybridcg._core.python.entries import find_entries
from hybridcg._results import evaluations

cdef int64_t FIRST_WORDS = 1024


cdef class Keeper:
    cdef bint open(self, Journal* journal, PythonObjective python, saved, tables) except -1:
        """Returns whether the `saved` journal can be replayed. The tables take from its room."""
        self.journal, self.python, self.is_complete = journal, python, True
        self.most_words = evaluations.MOST_BYTES // 8 - sum(
            [table.x.size + table.fun.size + table.outputs.size for table in tables]
        )
        journal.is_kept, journal.keeper = True, <void*> self
        journal.grow, journal.on_entries = grow, tell_listener
        self.buffer = saved.words
        if saved.lacks_points:
            self.pointless, journal.pointless = saved.words, <uint64_t*> data_of(saved.words)
        else:
            journal.length = len(saved.words)
        self.move_words(journal.length)
        if saved.is_unordered:
            journal.unreplayed = len(find_entries(saved.words)) - 1
            return True
        return index_entries(journal, len(saved.words))

    cdef int move_words(self, int64_t length) except -1:
        cdef int64_t capacity = min(max(2 * length, FIRST_WORDS), self.most_words)
        buffer = np.empty(max(capacity, length, 1), np.uint64)
        buffer[:self.journal.length] = self.words()
        self.buffer, self.journal.words = buffer, <uint64_t*> data_of(buffer)
        self.journal.capacity = len(buffer)
        return 0

    cpdef object words(self):
        return self.buffer[:self.journal.length]


cdef bint grow(void* data, int64_t length) noexcept with gil:
    cdef Keeper self = <Keeper> data
    try:
        reason = f"has reached its limit of {evaluations.MOST_BYTES / 2**30:.3g} GiB"
        try:
            if length <= self.most_words:
                self.move_words(length)
                return True
        except MemoryError:
            reason = "has run out of memory"
        self.is_complete = False
        warnings.warn(
            f"the record of evaluations {reason}. It keeps what it has; the run goes on, but later "
            "evaluations are not added",
            RuntimeWarning,
        )
    except BaseException as error:
        self.python.fail(error)
    return self.is_complete and length <= self.journal.capacity


cdef void tell_listener(void* data) noexcept nogil:
    if <void*> (<Keeper> data).listener != <void*> None:
        with gil:
            try:
                (<Keeper> data).listener((<Keeper> data).words())
            except BaseException as error:
                (<Keeper> data).python.fail(error)
