# Gets points evaluated, one at a time or in batches. It is the only caller of the objective.

from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t

from hybridcg._core.base.vectors cimport fill
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport Space, gather, scatter
from hybridcg._core.evaluation.task cimport Objective, Outputs


cdef struct Broker:
    const Space* space
    Objective objective
    const Outputs* outputs
    int64_t width  # of a sample's outputs
    int64_t jacobian_rows
    double* full_gradient  # only if a variable is fixed or whole, as is the next
    double* full_jacobian

    double* rows  # the points of a batch, with all variables
    double* row_outputs
    bint* was_called
    int64_t capacity  # 0 if the objective takes no batches
    double pace  # seconds for each point of a batch


cdef void open_broker(
    Broker* broker, Workspace* workspace, const Space* space, Objective objective,
    const Outputs* outputs, int64_t most_points, double max_time,
) noexcept nogil

# How many of the wanted points the next batch should hold. It cannot be stopped part-way.
cdef int64_t batch_size(const Broker* broker, int64_t wanted, double seconds_left) noexcept nogil

# Evaluates the first `count` rows.
cdef void call_batch(Broker* broker, int64_t count, double* values) noexcept nogil


# For any objective; `call_one` is quicker for a plain one. Derivatives are by n variables.
cdef void call_in_full(Broker* broker, const double* x, int64_t n, Sample* sample) noexcept nogil

# Adds what the objective leaves to the solver: the linear constraints, and the loss.
cdef void complete_sample(const Broker* broker, const double* full_x, Sample* sample) noexcept nogil


cdef inline double* batch_row(const Broker* broker, int64_t index) noexcept nogil:
    return broker.rows + index * broker.space.full_n


cdef inline Sample row_sample(
    const Broker* broker, double* outputs, int64_t index, double value
) noexcept nogil:
    """Of a batch."""
    if outputs != NULL:
        outputs += index * broker.width
    return Sample(value, NULL, outputs, NULL, 0)


cdef inline void call_objective(
    const Objective* objective, int64_t n, const double* x, Sample* sample
) noexcept nogil:
    """With all variables."""
    if objective.vector != NULL:
        objective.vector(n, x, sample, objective.data)
    else:
        sample.value = objective.function(n, x, sample.gradient, objective.data)


cdef inline void call_one(Broker* broker, const double* x, Sample* sample) noexcept nogil:
    cdef const Space* space = broker.space
    cdef double* gradient = sample.gradient
    if space.free_index != NULL:
        scatter(space, space.full_x, x)
        x, gradient = space.full_x, broker.full_gradient if gradient != NULL else NULL
    sample.value = broker.objective.function(space.full_n, x, gradient, broker.objective.data)
    if gradient == NULL:
        return
    if not isfinite(sample.value):  # the objective need not have written one
        fill(space.n, sample.gradient, NAN)
    elif gradient != sample.gradient:
        gather(space, sample.gradient, gradient)
