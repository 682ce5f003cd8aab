cdef class NativeFunction:
    """Base of the objectives that the solver calls without entering Python."""

    @property
    def is_foreign(self):
        return self.take_error != NULL
