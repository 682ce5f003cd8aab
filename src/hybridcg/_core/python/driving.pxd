from libc.stdint cimport int64_t

from hybridcg._core.base.status cimport Status
from hybridcg._core.evaluation.window cimport Trial
from hybridcg._core.python.bridge cimport Solve


cpdef int64_t number_in_window(id, int64_t first_own, list stray_ids) except? -1


cdef class Driver:
    cdef readonly Solve solve
    cdef bint forgives
    # Holds the answer that the solve's functions return. They must not refer to this object, or
    # the core would be in a cycle and outlive its user.
    cdef list mailbox
    cdef readonly bint has_derivatives
    cdef bint is_measuring  # the sizes of the outputs are unknown, so only one trial can be out
    cdef readonly bint is_done
    cdef int64_t handed_out  # the window's trials below this number have been, or needed no answer

    # With the journal, these give the same trials the same ids again.
    cdef readonly int64_t next_id
    cdef readonly int64_t first_id  # of the search's own trials
    cdef readonly int64_t failed_starts  # while it was measuring
    cdef readonly dict strays  # x by id, for those that were pending when a replay failed
    cdef readonly dict pending  # likewise
    cdef list stray_ids

    cdef int open_solve(self) except -1
    cdef int start_or_measure(self, bint goes_on) except -1
    cdef bint count_failure(self) except -1
    cdef int start(self) except -1
    cdef object id_of(self, int64_t number)
    cdef int64_t number_of(self, id) except? -1
    cdef Trial* in_window(self, int64_t number) noexcept
    cdef object trial(self, int64_t number)
    cdef object copy_of(self, const double* point)
    cdef int write_answer(self, Trial* trial, int64_t word) except -1
    cdef int post(self, answer) except -1
    cdef bint is_blank(self, answer) except -1
    cdef int raise_and_forget(self, Status status) except -1

    # Where the order of the answers makes a difference.
    cdef object next_trial(self, bint insists)
    cdef int fail_unmeasured(self, id) except -1
    cdef int enter(self, id) except -1
    cdef bint is_waiting(self) except -1
    cdef int finish_if_over(self) except -1
