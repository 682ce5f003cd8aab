# Gets points evaluated, one at a time or in batches. It is the only caller of the objective.

from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t

from hybridcg._core.base.vectors cimport fill
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport Space, gather, scatter
from hybridcg._core.evaluation.task cimport Objective


cdef struct Broker:
    const Space* space
    Objective objective
    double* full_gradient  # only if a variable is fixed

    double* rows  # the points of a batch, with all variables
    bint* was_called
    int64_t capacity  # 0 if the objective takes no batches
    double pace  # seconds for each point of a batch


cdef void open_broker(
    Broker* broker, Workspace* workspace, const Space* space, Objective objective, double max_time
) noexcept nogil

# How many of the wanted points the next batch should hold. It cannot be stopped part-way.
cdef int64_t batch_size(const Broker* broker, int64_t wanted, double seconds_left) noexcept nogil

# Evaluates the first `count` rows. Each then starts with its free variables.
cdef void call_batch(Broker* broker, int64_t count, double* values) noexcept nogil


cdef inline double* batch_row(const Broker* broker, int64_t index) noexcept nogil:
    return broker.rows + index * broker.space.full_n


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
