from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.clock cimport now
from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.rows cimport (
    Row, Rows, add_dense_rows, add_sparse_row, clear_rows, column_of, last_columns, open_rows,
    row_in,
)
from hybridcg._core.base.vectors cimport fill
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.constraints cimport settled_value
from hybridcg._core.evaluation.losses cimport find_loss_gradient, total_loss
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport Space, scatter, slope_of_scale
from hybridcg._core.evaluation.task cimport Objective, Outputs

cdef enum:
    MOST_BATCH_NUMBERS = 4194304
    LEAST_BATCH = 32  # points, for the groups of a sparse Jacobian
    # A larger Jacobian is likely to be sparse, and its few entries would take a whole huge page.
    MOST_PRESUMED_ENTRIES = 262144

cdef double FIRST_PACE = 0.25  # of max_time for each point, so that the first batch is small


cdef inline bint is_sparse(const Outputs* outputs) noexcept nogil:
    return outputs.residual_sparsity.starts != NULL or outputs.constraint_sparsity.starts != NULL


cdef void open_broker(
    Broker* broker, Workspace* workspace, const Space* space, Objective objective,
    const Outputs* outputs, int64_t most_points, double max_time,
) noexcept nogil:
    """`broker` must be zeroed."""
    cdef int64_t least
    broker.space, broker.objective, broker.outputs = space, objective, outputs
    broker.width = outputs.residual_count + outputs.nonlinear_count + outputs.linear.count
    broker.jacobian_rows = outputs.nonlinear_count
    if objective.has_gradient:
        broker.jacobian_rows += outputs.residual_count
    broker.pace = FIRST_PACE * max_time
    broker.is_direct = objective.vector == NULL and space.free_index == NULL
    if space.free_index != NULL:
        broker.full_gradient = reserve_vector(workspace, space.full_n)
        broker.full_jacobian = open_jacobian_rows(broker, workspace, space.full_n)
    if objective.batch != NULL:
        broker.capacity = max(1, min(most_points, MOST_BATCH_NUMBERS // space.full_n))
        if broker.width > 0:  # a dense Jacobian's worth is allowed, where one is held anyway
            least = min(space.n, LEAST_BATCH) if is_sparse(outputs) else space.n
            broker.capacity = min(
                broker.capacity, max(least, 1, MOST_BATCH_NUMBERS // broker.width)
            )
            broker.row_outputs = reserve_vector(workspace, broker.capacity * broker.width)
        broker.rows = reserve_vector(workspace, broker.capacity * space.full_n)
        broker.values = reserve_vector(workspace, broker.capacity)
        broker.was_called = <bint*> reserve(workspace, broker.capacity, sizeof(bint))
        broker.places = <int64_t*> reserve(workspace, broker.capacity, sizeof(int64_t))
        broker.keys = <uint64_t*> reserve(workspace, broker.capacity, sizeof(uint64_t))
        broker.point = reserve_vector(workspace, space.n)


cdef Rows* open_jacobian_rows(const Broker* broker, Workspace* workspace, int64_t n) noexcept nogil:
    cdef int64_t count = broker.jacobian_rows
    return open_rows(workspace, count, min(count * n, MOST_PRESUMED_ENTRIES))


cdef void complete_sample(
    const Broker* broker, const double* full_x, Sample* sample
) noexcept nogil:
    cdef const Outputs* outputs = broker.outputs
    cdef int64_t k, first = broker.width - outputs.linear.count
    for k in range(outputs.linear.count):
        sample.outputs[first + k] = settled_value(&outputs.linear, k, full_x)
    if outputs.residual_count > 0:
        sample.value = total_loss(outputs, sample.outputs)


cdef inline int64_t place_of(const Broker* broker, Row row, int64_t k) noexcept nogil:
    cdef int64_t column = column_of(row, k)
    return column if broker.space.free_index == NULL else broker.space.places[column]


cdef bint gather_row(const Broker* broker, Row row, Rows* rows) noexcept nogil:
    cdef int64_t k, place, count = 0, kept = 0
    for k in range(row.count):
        count += 0 <= place_of(broker, row, k) < rows.n
    cdef double* entries = (
        add_dense_rows(rows, 1) if count == rows.n else add_sparse_row(rows, count)
    )
    if entries == NULL:
        return False
    for k in range(row.count):
        place = place_of(broker, row, k)
        if 0 <= place < rows.n:
            if count < rows.n:
                last_columns(rows)[kept] = place
            entries[kept if count < rows.n else place] = (
                row.entries[k] * slope_of_scale(broker.space, place, broker.space.full_x)
                if row.entries else 0
            )
            kept += 1
    return True


cdef void gather_rows(const Broker* broker, int64_t n, Sample* sample) noexcept nogil:
    """With no memory for them, the point counts as undefined."""
    cdef int64_t j
    clear_rows(sample.jacobian, n)
    for j in range(broker.jacobian_rows):
        if not gather_row(broker, row_in(broker.full_jacobian, j), sample.jacobian):
            sample.value = NAN
            fill(broker.width, sample.outputs, NAN)
            return


cdef void call_in_full(Broker* broker, const double* x, int64_t n, Sample* sample) noexcept nogil:
    cdef const Space* space = broker.space
    cdef bint is_fit = broker.outputs.residual_count > 0
    cdef Sample full = sample[0]
    full.value = NAN
    if is_fit:
        full.gradient = NULL
    cdef int64_t i
    if space.free_index != NULL:
        scatter(space, space.full_x, x)
        x = space.full_x
        full.gradient = broker.full_gradient if full.gradient != NULL else NULL
        full.jacobian = broker.full_jacobian if full.jacobian != NULL else NULL
    call_objective(&broker.objective, space.full_n, x, &full)
    sample.value = full.value
    complete_sample(broker, x, sample)
    if full.jacobian != sample.jacobian:
        gather_rows(broker, n, sample)
    if sample.gradient == NULL:
        return
    if not isfinite(sample.value):
        fill(n, sample.gradient, NAN)
    elif is_fit:
        find_loss_gradient(broker.outputs, n, sample)
    elif full.gradient != sample.gradient:
        for i in range(n):
            sample.gradient[i] = full.gradient[space.free_index[i]] * slope_of_scale(space, i, x)


cdef int64_t batch_size(const Broker* broker, int64_t wanted, double seconds_left) noexcept nogil:
    cdef double time_allows = seconds_left / broker.pace
    if time_allows < wanted:
        wanted = min(wanted, <int64_t> larger(time_allows, 1) + 1)
    return min(wanted, broker.capacity)


cdef void call_batch(Broker* broker, int64_t count) noexcept nogil:
    cdef double began = now()
    if CHECKED:
        require(0 < count <= broker.capacity, "a batch fits its rows")
    memset(broker.was_called, 0, count * sizeof(bint))
    broker.objective.batch(
        broker.space.full_n, count, broker.rows, broker.values, broker.row_outputs,
        broker.was_called, broker.objective.data,
    )
    broker.pace = (now() - began) / count
