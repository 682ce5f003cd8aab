# What a caller asks of the solver.

from libc.stdint cimport int64_t

from hybridcg._core.base.native cimport Function
from hybridcg._core.evaluation.sample cimport Sample


# How a residual r counts: as scale²·ρ((r/scale)²). The numbers are public through the C API.
cdef enum Loss:
    LINEAR_LOSS = 0
    SOFT_L1 = 1
    HUBER = 2
    CAUCHY = 3
    ARCTAN = 4


# lower ≤ A·x ≤ upper, with A in compressed rows.
cdef struct Linear:
    int64_t count
    const int64_t* starts
    const int64_t* columns
    const double* entries
    const double* lower
    const double* upper
    const unsigned char* is_kept  # no evaluation may violate the row; NULL if there is none such


# The entries of a Jacobian that may be other than zero, in compressed rows with ascending columns.
cdef struct Sparsity:
    const int64_t* starts  # NULL if none is given
    const int64_t* columns


# What a point yields besides its value. All zero for a plain objective.
cdef struct Outputs:
    # These three are known from the start, whereas the counts may have to be measured.
    bint is_fit
    bint is_constrained
    bint has_equality
    int64_t residual_count
    Loss loss
    double loss_scale
    int64_t nonlinear_count
    const double* lower  # of the nonlinear constraints, as are the next two
    const double* upper
    const unsigned char* has_jacobian
    Sparsity residual_sparsity
    Sparsity constraint_sparsity  # of the nonlinear ones; it must cover all that have no Jacobian
    Linear linear
    double ctol  # 0 for none given


# Evaluates `count` points, one per row, and sets `was_called` for each that it did evaluate:
# for all, unless it ends the run. `outputs` has a row for each point, or is NULL.
ctypedef void (*BatchFunction)(
    int64_t n, int64_t count, const double* points, double* values, double* outputs,
    bint* was_called, void* data,
) noexcept nogil

# Fills what the sample asks for, but for the linear constraints and the loss.
ctypedef void (*VectorFunction)(
    int64_t n, const double* x, Sample* sample, void* data
) noexcept nogil

# Finds the counts and limits of the outputs by a call at x, and keeps its answer for the next call,
# which is at the same x. Returns False if that ended the run.
ctypedef bint (*Measure)(int64_t n, const double* x, Outputs* outputs, void* data) noexcept nogil

ctypedef void (*Hook)(void* data) noexcept nogil


cdef struct Objective:
    Function function  # unless there is the next, as there is for outputs
    VectorFunction vector
    Measure measure  # NULL if the counts are known
    BatchFunction batch  # may be NULL
    void* data
    bint has_gradient  # or a Jacobian of the residuals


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


# Points that are already paid for, a row for each.
cdef struct Known:
    int64_t count
    const double* points
    const double* values  # may be NULL for a fit
    const double* outputs  # the residuals and the nonlinear constraints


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
    const unsigned char* is_whole  # for each variable, as are the next two
    const unsigned char* is_log
    const unsigned char* is_choice  # a whole number that only names one of some options
    Outputs outputs
    bint start_is_steady  # nothing writes to it during the run, so it needs no copy
    Known known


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


cdef enum:
    MOST_CONCURRENCY = 4096  # each point in flight may have a descent's memory behind it


cdef extern from *:
    const int64_t MOST_COUNT "((int64_t) 1 << 62)"  # a limit that leaves room to add to a count


# What is known of the data of a fit, beside its residuals.
cdef struct Evidence:
    bint is_given
    const int64_t* order  # of the points along the predictor; NULL if they lie in it
    int64_t count  # of those; each may have several residuals, as a complex one has
    double variation  # the sum that a constant would leave
    bint has_unit_noise  # each residual is divided by its true standard deviation


cdef struct Settings:
    bint is_global
    Rule rule
    int64_t max_evals  # 0 for none given
    int64_t max_iter  # 0 for none given
    double max_time  # infinite for none given
    double target  # −infinity for none given
    double gtol  # negative for none given
    int64_t concurrency  # the points that a global search keeps in flight
    bint is_unordered  # a driver's answers are used as they come
    bint is_noisy
    bint ends_in_descent  # a brief global search, then a local run from its best point
    Evidence evidence  # if given, a descent comes first, and that search only if this asks for it
    # Those of the runs that this one replays, ascending. It must plan as they did.
    const int64_t* earlier_budgets
    int64_t earlier_budget_count
    PublishedSettings published


cdef inline bint is_flagged(const unsigned char* flags, int64_t i) noexcept nogil:
    return flags != NULL and flags[i]


cdef inline bint takes_whole_values(const Task* task, int64_t i) noexcept nogil:
    return is_flagged(task.is_whole, i) or is_flagged(task.is_choice, i)
