# Why a run ended. The numbers are public: they are saved in files and seen through the C API.

cdef enum Status:
    RUNNING = -1
    CONVERGED = 0
    TARGET_REACHED = 1
    NO_IMPROVEMENT = 2
    MAX_EVALS = 3
    MAX_TIME = 4
    MAX_ITER = 5
    CALLBACK_STOP = 6
    NO_FINITE_VALUE = 7
    UNBOUNDED = 8
    STUCK = 9
    WRONG_GRADIENT = 10
    INTERRUPTED = 11
    ERROR_RAISED = 12
    OUT_OF_MEMORY = 13
    INVALID_INPUT = 14
