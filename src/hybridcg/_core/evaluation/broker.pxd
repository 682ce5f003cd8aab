# Gets points evaluated, one at a time or in batches. It is the only caller of the objective.

from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t, uint64_t

from hybridcg._core.base.rows cimport Row, Rows
from hybridcg._core.base.vectors cimport fill
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport Space
from hybridcg._core.evaluation.task cimport Objective, Outputs


cdef struct Straggler:
    int64_t number  # in the window
    bint is_wanted
    double value
    double* x  # with all variables, and then its outputs


# backlog.pxd has its interface.
cdef struct Backlog:
    Straggler* stragglers
    int64_t size
    int64_t capacity


cdef struct Broker:
    const Space* space
    Objective objective
    const Outputs* outputs
    int64_t width  # of a sample's outputs
    int64_t jacobian_rows
    double* full_gradient  # only if a variable is fixed or whole, as is the next
    Rows* full_jacobian

    bint is_direct  # a plain function of the very variables that the solver has
    double* rows  # the points of a batch, with all variables
    double* values
    double* row_outputs
    bint* was_called
    int64_t* places  # the caller's numbers for those points, as `keys` are the memo's
    uint64_t* keys
    double* point  # scratch for the free variables
    int64_t capacity  # 0 if the objective takes no batches
    Backlog* backlog  # of the present batch; NULL if it needs an answer for each of its own rows
    double pace  # seconds for each point of a batch


cdef void open_broker(
    Broker* broker, Workspace* workspace, const Space* space, Objective objective,
    const Outputs* outputs, int64_t most_points, double max_time,
) noexcept nogil

# For a sample, with derivatives by n variables.
cdef Rows* open_jacobian_rows(const Broker* broker, Workspace* workspace, int64_t n) noexcept nogil

# Appends the part of a row with all variables that is in the columns of `rows`. Without entries it
# stands for zeros. Returns False if memory ran out.
cdef bint gather_row(const Broker* broker, Row row, Rows* rows) noexcept nogil

# How many of the wanted points the next batch should hold. It cannot be stopped part-way.
cdef int64_t batch_size(const Broker* broker, int64_t wanted, double seconds_left) noexcept nogil

# Evaluates the first `count` rows.
cdef void call_batch(Broker* broker, int64_t count) noexcept nogil


# The slow part of `call_one`.
cdef void call_in_full(Broker* broker, const double* x, int64_t n, Sample* sample) noexcept nogil

# Adds what the objective leaves to the solver: the linear constraints, and the loss.
cdef void complete_sample(const Broker* broker, const double* full_x, Sample* sample) noexcept nogil


cdef inline double* batch_row(const Broker* broker, int64_t index) noexcept nogil:
    return broker.rows + index * broker.space.full_n


cdef inline Sample row_sample(const Broker* broker, int64_t index) noexcept nogil:
    cdef double* outputs = broker.row_outputs + index * broker.width if broker.width > 0 else NULL
    return Sample(broker.values[index], NULL, outputs, NULL, 0)


cdef inline void call_objective(
    const Objective* objective, int64_t n, const double* x, Sample* sample
) noexcept nogil:
    """With all variables."""
    if objective.vector != NULL:
        objective.vector(n, x, sample, objective.data)
    else:
        sample.value = objective.function(n, x, sample.gradient, objective.data)


cdef inline void call_one(
    Broker* broker, const double* x, int64_t n, Sample* sample
) noexcept nogil:
    """x has the free variables, and derivatives are by the first n of them."""
    if not broker.is_direct:
        call_in_full(broker, x, n, sample)
        return
    sample.value = broker.objective.function(n, x, sample.gradient, broker.objective.data)
    if sample.gradient != NULL and not isfinite(sample.value):  # it need not have written one
        fill(n, sample.gradient, NAN)
