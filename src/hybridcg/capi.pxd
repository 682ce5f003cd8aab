# hybridcg for Cython: `from hybridcg cimport capi`. The manual is docs/embedding.md.
#
# Nothing here needs the GIL or shares state between solves, so any number may run at once.
# A module compiled against this file keeps working with later releases: the inline functions
# tell the library how large the caller's structs are. For that to hold, fields are only ever
# appended, and neither struct may end in padding.

from libc.stdint cimport int64_t, uint64_t


# Why a solve ended. `hybridcg.Status` takes its numbers from here. Later releases may add some.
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
    ERROR_RAISED = 12  # only in Python
    OUT_OF_MEMORY = 13
    INVALID_INPUT = 14
    INFEASIBLE = 15


cdef struct Result:
    Status status
    bint success
    const char* message  # static text; for INVALID_INPUT it names the cause
    double fun  # the lowest value; NaN if nothing was evaluated
    int64_t nfev
    int64_t njev
    int64_t nit
    double maxcv  # the greatest violation of a constraint; 0 without any
    double fun_stderr  # with `noisy`, `fun` is a mean of draws, with this error; or else NaN


# Returns f(x), or NaN where it is undefined, and must not write to x. Fills `gradient` unless it
# is NULL, which it always is without `has_gradient`.
ctypedef double (*Function)(
    int64_t n, const double* x, double* gradient, void* data
) noexcept nogil

# Writes `count` residuals, or values of constraints, and unless `jacobian` is NULL their
# derivatives, a row of n for each unless the options give a sparsity.
ctypedef void (*VectorFunction)(
    int64_t n, const double* x, int64_t count, double* values, double* jacobian, void* data
) noexcept nogil

# Writes f at `count` points, a row of n for each. It may share them out among threads.
ctypedef void (*BatchFunction)(
    int64_t n, int64_t count, const double* points, double* values, void* data
) noexcept nogil

# Sees the best point after each iteration. Returns True to stop.
ctypedef bint (*Callback)(
    int64_t n, const double* x, const Result* so_far, void* data
) noexcept nogil


# Start from `default_options()`. Arrays have n entries and are only read.
cdef struct Options:
    size_t size  # set by default_options
    const char* method  # as in Python; "auto" by default
    bint has_gradient  # False by default, for differences
    const double* lower  # the box that no evaluation leaves: both or neither; may hold infinities
    const double* upper
    const double* region_lower  # where a global search looks: both or neither
    const double* region_upper
    Callback callback
    void* callback_data
    const int* stop  # read after each evaluation; once it is not 0 the solve is INTERRUPTED
    int64_t max_evals  # 0 for no limit of your own
    int64_t max_iter  # 0 for no limit
    double max_time  # seconds; infinite by default
    double target  # −infinity by default
    double gtol  # local solves only; negative by default, which lets the method choose
    uint64_t seed  # gives the run of Python's `rng=seed`; 0 by default
    VectorFunction constraints  # constraint_lower ≤ values ≤ constraint_upper
    void* constraint_data
    int64_t constraint_count
    const double* constraint_lower  # these two, and `multipliers`, have an entry for each
    const double* constraint_upper
    double* multipliers  # written at the end, with NaN if they are not known; may be NULL
    double ctol  # 0 by default, which lets each constraint's size decide
    bint has_constraint_jacobian
    const unsigned char* integrality  # global solves only: not 0 for a whole number
    const char* loss  # fits only, as are the next two; as in Python, and "linear" by default
    double f_scale
    double* covariance  # n·n entries, written as `multipliers` are
    bint noisy  # as in Python
    # Takes the place of the function, with its data, where several values are wanted at once. Not
    # with constraints or residuals.
    BatchFunction batch
    int64_t concurrency  # global solves only: the points in flight, 1 by default
    # Points that are already paid for, as Python's `known`. The arrays have a row for each.
    int64_t known_count
    const double* known_points
    const double* known_values  # a fit needs none
    const double* known_outputs  # the residuals and then the constraints, if there are any
    # The sparsity of the residuals' Jacobian in compressed rows: count + 1 starts, and ascending
    # columns. A function that has derivatives writes only those entries, in that order; for any
    # other, differences move many variables at once.
    const int64_t* jacobian_starts
    const int64_t* jacobian_columns
    const int64_t* constraint_starts  # the same for the constraints
    const int64_t* constraint_columns
    double* standard_errors  # n entries, written as `multipliers` are
    const unsigned char* log_scale  # not 0 to search a variable by its logarithm
    const unsigned char* choices  # not 0 for a whole number that names an option, in no order


# What the inline functions below call. Use those.
cdef void _set_defaults(Options* options, size_t size) noexcept nogil
cdef Status _solve(
    bint is_global, Function function, void* data, int64_t n, const double* x0, double* x,
    const Options* options, Result* result, size_t result_size,
) noexcept nogil
cdef Status _fit(
    bint is_global, VectorFunction residuals, void* data, int64_t count, int64_t n,
    const double* x0, double* x, const Options* options, Result* result, size_t result_size,
) noexcept nogil


cdef inline Options default_options() noexcept nogil:
    cdef Options options
    _set_defaults(&options, sizeof(Options))
    return options


# Both solves write the best point to x, which may be the same array as x0. After INVALID_INPUT
# x is untouched. `options` and `result` may be NULL.

cdef inline Status minimize(
    Function function, void* data, int64_t n, const double* x0, double* x,
    const Options* options, Result* result,
) noexcept nogil:
    """Search for the global minimum. x0 may be NULL if there are bounds or a region."""
    return _solve(True, function, data, n, x0, x, options, result, sizeof(Result))


cdef inline Status minimize_local(
    Function function, void* data, int64_t n, const double* x0, double* x,
    const Options* options, Result* result,
) noexcept nogil:
    """Descend from x0 to a local minimum."""
    return _solve(False, function, data, n, x0, x, options, result, sizeof(Result))


# The same two for the loss of `count` residuals. `has_gradient` says that they have a Jacobian.

cdef inline Status least_squares(
    VectorFunction residuals, void* data, int64_t count, int64_t n, const double* x0, double* x,
    const Options* options, Result* result,
) noexcept nogil:
    return _fit(True, residuals, data, count, n, x0, x, options, result, sizeof(Result))


cdef inline Status least_squares_local(
    VectorFunction residuals, void* data, int64_t count, int64_t n, const double* x0, double* x,
    const Options* options, Result* result,
) noexcept nogil:
    return _fit(False, residuals, data, count, n, x0, x, options, result, sizeof(Result))


# The built-in problem of that name, or NULL if there is none in n variables. It has a gradient,
# ignores `data`, and must be called with this n only.
cdef Function find_problem(const char* name, int64_t n) noexcept nogil

# Writes its usual search region. Returns False, and writes nothing, if there is no such problem.
cdef bint problem_region(const char* name, int64_t n, double* lower, double* upper) noexcept nogil

# Its global minimum, or NaN if that is unknown or there is no such problem.
cdef double problem_minimum(const char* name, int64_t n) noexcept nogil
