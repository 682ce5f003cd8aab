# What a caller asks of the solver.

from libc.stdint cimport int64_t

from hybridcg._core.base.native cimport Function

# Evaluates `count` points, one per row, and sets `was_called` for each that it did evaluate:
# for all, unless it ends the run.
ctypedef void (*BatchFunction)(
    int64_t n, int64_t count, const double* points, double* values, bint* was_called, void* data
) noexcept nogil

ctypedef void (*Hook)(void* data) noexcept nogil


cdef struct Objective:
    Function function
    BatchFunction batch  # may be NULL
    void* data
    bint has_gradient


cdef enum Detail:
    OUTLINE  # escapes, and descents to a checked minimum
    STEPS  # the quick descents of an escape, and remedies


cdef struct Event:
    Detail detail
    const char* subject
    const char* news
    int64_t cost  # in evaluations
    double value


# Hooks may be NULL. They, and the objective, end a run through the ledger's `end_run`.
cdef struct Observer:
    Hook on_iteration
    Hook on_tick  # after the first evaluation, then about fifty times a second
    void (*on_event)(const Event* event, void* data) noexcept nogil
    void* data


# Arrays have n entries and are only read. Any of them may be NULL.
cdef struct Task:
    Objective objective
    Observer observer
    int64_t n
    const double* start
    const double* lower  # the hard box: both or neither; entries may be infinite
    const double* upper
    const double* region_lower  # where a global search looks: both or neither
    const double* region_upper


# The numbers are public through the C API.
cdef enum Rule:
    AUTO = 0
    MXHZ = 1
    MHZ = 2
    HZ = 3
    HS = 4
    FR = 5
    HZ_PLUS = 6
    PRP = 7
    LS = 8
    DY = 9


# The constants that the paper leaves open; its symbols are on the right.
cdef struct PublishedSettings:
    double sufficient_decrease  # δ
    double curvature  # σ
    bint strong_wolfe
    int64_t inner_iterations  # M
    double mhz_damping  # η of (19)
    double mix_spread  # the mean of R_p − 0.9
    int64_t far_draws  # the most draws of x₃ in one iteration


cdef struct Settings:
    bint is_global
    Rule rule
    int64_t max_evals  # 0 for none given
    int64_t max_iter  # 0 for none given
    double max_time  # infinite for none given
    double target  # −infinity for none given
    double gtol  # negative for none given
    PublishedSettings published
