cdef class NativeFunction:
    """Base of the objectives that the solver calls without entering Python."""
