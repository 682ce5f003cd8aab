# Between these, an exception that a callback on this thread cannot raise is kept for `take_error`.
cdef void begin_foreign_calls() noexcept nogil
cdef void end_foreign_calls() noexcept nogil
# A new reference, or NULL.
cdef void* take_error() noexcept nogil
