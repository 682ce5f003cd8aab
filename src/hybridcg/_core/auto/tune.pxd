cdef double TUNE[200]
cdef inline double T(int k, double default) noexcept nogil:
    return default if TUNE[k] != TUNE[k] else TUNE[k]
