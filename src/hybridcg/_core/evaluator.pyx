from libc.float cimport DBL_MAX
from libc.math cimport NAN, fabs, isfinite
from libc.stdint cimport INT64_MAX
from libc.string cimport memset

from hybridcg._core.clock cimport now
from hybridcg._core.history cimport HISTORY_CAPACITY, Improvement, note_improvement
from hybridcg._core.numeric cimport larger, smaller
from hybridcg._core.status cimport (
    MAX_EVALS, MAX_ITER, MAX_TIME, NO_IMPROVEMENT, STUCK, TARGET_REACHED, UNBOUNDED,
)
from hybridcg._core.vectors cimport all_finite, copy, exceeds, fill
from hybridcg._core.workspace cimport reserve, reserve_vector

cdef enum:
    DEFAULT_EVALS_PER_VARIABLE = 10000
    PATIENCE_PER_VARIABLE = 1000
    MOST_BATCH_POINTS = 4096
    MOST_BATCH_NUMBERS = 4194304
    MOST_REFUSALS = 100000
    LONGEST_CLOCK_STRIDE = 64

cdef double TICK_SECONDS = 0.02
cdef double SIGNIFICANT_GAIN = 1e-9  # relative; smaller gains do not reset the stall rule


cdef void drop_fixed_variables(
    Evaluator* evaluator, Workspace* workspace, const Task* task
) noexcept nogil:
    cdef double* lower = reserve_vector(workspace, evaluator.n)
    cdef double* upper = reserve_vector(workspace, evaluator.n)
    evaluator.free_index = <int64_t*> reserve(workspace, evaluator.n, sizeof(int64_t))
    evaluator.full_x = reserve_vector(workspace, task.n)
    evaluator.full_gradient = reserve_vector(workspace, task.n)
    if workspace.failed:
        return
    cdef int64_t i, count = 0
    for i in range(task.n):
        if task.lower[i] < task.upper[i]:
            evaluator.free_index[count] = i
            count += 1
    copy(task.n, evaluator.full_x, task.lower)
    gather(evaluator, lower, task.lower)
    gather(evaluator, upper, task.upper)
    evaluator.lower, evaluator.upper = lower, upper


cdef double find_horizon(const Task* task) noexcept nogil:
    cdef const double* arrays[5]
    arrays[:] = [task.start, task.lower, task.upper, task.region_lower, task.region_upper]
    cdef double size = 1
    cdef int64_t i, k
    for k in range(5):
        if arrays[k] != NULL:
            for i in range(task.n):
                if fabs(arrays[k][i]) > size and isfinite(arrays[k][i]):
                    size = fabs(arrays[k][i])
    return smaller(1e50 * size, DBL_MAX)


cdef void open_evaluator(
    Evaluator* evaluator, Workspace* workspace, const Task* task, const Settings* settings
) noexcept nogil:
    """`evaluator` must be zeroed."""
    evaluator.objective = task.objective
    evaluator.observer = task.observer
    evaluator.status = RUNNING
    evaluator.n = evaluator.full_n = task.n
    evaluator.lower, evaluator.upper = task.lower, task.upper
    evaluator.best_value = evaluator.progress_value = INFINITY
    evaluator.first_value = NAN
    evaluator.target = settings.target
    evaluator.horizon = find_horizon(task)

    cdef int64_t i
    if task.lower != NULL:
        for i in range(task.n):
            evaluator.n -= task.lower[i] == task.upper[i]
        if evaluator.n < task.n:
            drop_fixed_variables(evaluator, workspace, task)
    evaluator.best_x = reserve_vector(workspace, evaluator.n)
    evaluator.history.entries = <Improvement*> reserve(
        workspace, HISTORY_CAPACITY, sizeof(Improvement)
    )
    if task.objective.batch != NULL:
        evaluator.batch_capacity = max(1, min(MOST_BATCH_POINTS, MOST_BATCH_NUMBERS // task.n))
        evaluator.batch_points = reserve_vector(workspace, evaluator.batch_capacity * task.n)
        evaluator.batch_called = <bint*> reserve(workspace, evaluator.batch_capacity, sizeof(bint))


cdef void start_budgets(Evaluator* evaluator, const Settings* settings) noexcept nogil:
    evaluator.first_evaluation = evaluator.evaluations
    evaluator.max_evals = settings.max_evals if settings.max_evals > 0 else INT64_MAX
    evaluator.max_iter = settings.max_iter if settings.max_iter > 0 else INT64_MAX
    evaluator.stall_limit = INT64_MAX
    if settings.max_evals <= 0 and settings.max_time == INFINITY:
        evaluator.max_evals = evaluator.evaluations + DEFAULT_EVALS_PER_VARIABLE * evaluator.full_n
        if settings.is_global:
            evaluator.patience = PATIENCE_PER_VARIABLE * evaluator.full_n
            evaluator.stall_limit = evaluator.evaluations + evaluator.patience
    evaluator.progress_value = evaluator.best_value
    evaluator.last_reading = evaluator.next_tick = now()
    evaluator.deadline = evaluator.last_reading + settings.max_time
    evaluator.clock_stride = evaluator.until_clock = 1
    evaluator.batch_pace = 0.25 * settings.max_time  # the first batch is small, to learn the pace
    if evaluator.best_value <= evaluator.target:
        stop(evaluator, TARGET_REACHED if evaluator.best_value > -INFINITY else UNBOUNDED)
    if evaluator.iterations >= evaluator.max_iter:
        stop(evaluator, MAX_ITER)


cdef void gather(const Evaluator* evaluator, double* out, const double* full) noexcept nogil:
    cdef int64_t i
    if evaluator.free_index == NULL:
        copy(evaluator.n, out, full)
    else:
        for i in range(evaluator.n):
            out[i] = full[evaluator.free_index[i]]


cdef void scatter(const Evaluator* evaluator, double* full, const double* x) noexcept nogil:
    cdef int64_t i
    if evaluator.free_index == NULL:
        copy(evaluator.n, full, x)
        return
    if full != evaluator.full_x:
        copy(evaluator.full_n, full, evaluator.full_x)
    for i in range(evaluator.n):
        full[evaluator.free_index[i]] = x[i]


cdef void read_clock(Evaluator* evaluator) noexcept nogil:
    cdef double reading = now()
    # Reading costs as much as a cheap objective, so read less often while calls are that quick.
    if reading - evaluator.last_reading < 1e-4 and evaluator.deadline == INFINITY:
        evaluator.clock_stride = min(2 * evaluator.clock_stride, LONGEST_CLOCK_STRIDE)
    elif reading - evaluator.last_reading > 1e-3:
        evaluator.clock_stride = 1
    evaluator.until_clock = evaluator.clock_stride
    evaluator.last_reading = reading
    if reading >= evaluator.deadline:
        stop(evaluator, MAX_TIME)
    if reading >= evaluator.next_tick and evaluator.observer.on_tick != NULL and running(evaluator):
        evaluator.next_tick = reading + TICK_SECONDS
        evaluator.observer.on_tick(evaluator.observer.data)


cdef inline void count_down_clock(Evaluator* evaluator) noexcept nogil:
    evaluator.until_clock -= 1
    if evaluator.until_clock <= 0:
        read_clock(evaluator)


cdef inline bint may_evaluate(Evaluator* evaluator) noexcept nogil:
    if evaluator.evaluations >= evaluator.stall_limit:
        stop(evaluator, NO_IMPROVEMENT)
    if evaluator.evaluations >= evaluator.max_evals:
        stop(evaluator, MAX_EVALS)
    return running(evaluator)


cdef bint admit(Evaluator* evaluator, double* x) noexcept nogil:
    project(evaluator, x)
    evaluator.is_near = not exceeds(evaluator.n, x, evaluator.horizon)
    if evaluator.is_near or all_finite(evaluator.n, x):
        evaluator.refusals = 0
        return True
    # A refusal uses no budget, so it needs a limit of its own.
    evaluator.refusals += 1
    if evaluator.refusals > MOST_REFUSALS:
        stop(evaluator, STUCK)
    return False


cdef void improve(Evaluator* evaluator, const double* x, double value) noexcept nogil:
    copy(evaluator.n, evaluator.best_x, x)
    evaluator.best_value = value
    note_improvement(&evaluator.history, evaluator.evaluations, value)
    if value == -INFINITY or (
        not evaluator.is_near and exceeds(evaluator.n, x, evaluator.horizon)
    ):
        stop(evaluator, UNBOUNDED)
    elif value <= evaluator.target:
        stop(evaluator, TARGET_REACHED)
    elif evaluator.patience and evaluator.progress_value - value > (
        SIGNIFICANT_GAIN * fabs(value) + evaluator.least_gain
    ):
        evaluator.progress_value = value
        evaluator.stall_limit = evaluator.evaluations + max(
            evaluator.patience, evaluator.evaluations - evaluator.first_evaluation
        )


cdef inline double record(Evaluator* evaluator, const double* x, double value) noexcept nogil:
    evaluator.evaluations += 1
    if value < evaluator.best_value:
        improve(evaluator, x, value)
    elif not value < INFINITY:
        if evaluator.evaluations == 1:
            copy(evaluator.n, evaluator.best_x, x)
            evaluator.first_value = value
        return INFINITY
    return value if value > -INFINITY else INFINITY


cdef inline double call(Evaluator* evaluator, const double* x, double* gradient) noexcept nogil:
    cdef Objective* objective = &evaluator.objective
    cdef double value
    if evaluator.free_index == NULL:
        value = objective.function(evaluator.n, x, gradient, objective.data)
    else:
        scatter(evaluator, evaluator.full_x, x)
        value = objective.function(
            evaluator.full_n,
            evaluator.full_x,
            evaluator.full_gradient if gradient != NULL else NULL,
            objective.data,
        )
        if gradient != NULL:
            gather(evaluator, gradient, evaluator.full_gradient)
    if gradient != NULL:
        evaluator.gradients += 1
        if not isfinite(value):  # the objective need not have written one
            fill(evaluator.n, gradient, NAN)
        # Where f can no longer tell points apart the gradient still can: the later one is better.
        if value == evaluator.best_value and value < INFINITY:
            copy(evaluator.n, evaluator.best_x, x)
    value = record(evaluator, x, value)
    count_down_clock(evaluator)
    return value


cdef double evaluate(Evaluator* evaluator, double* x, double* gradient) noexcept nogil:
    if may_evaluate(evaluator) and admit(evaluator, x):
        return call(evaluator, x, gradient)
    if gradient != NULL:
        fill(evaluator.n, gradient, NAN)
    return INFINITY


cdef inline int64_t batch_size(const Evaluator* evaluator, int64_t wanted) noexcept nogil:
    cdef int64_t room = min(evaluator.max_evals, evaluator.stall_limit) - evaluator.evaluations
    # A batch cannot be stopped part-way, so it is cut to fit the time that is left.
    cdef double time_allows = (evaluator.deadline - evaluator.last_reading) / evaluator.batch_pace
    if time_allows < room:
        room = min(room, <int64_t> larger(time_allows, 1) + 1)
    return min(wanted, room, evaluator.batch_capacity)


cdef void call_batch(Evaluator* evaluator, int64_t count, double* values) noexcept nogil:
    """Evaluate the first `count` rows of `batch_points`."""
    cdef double began = now()
    memset(evaluator.batch_called, 0, count * sizeof(bint))
    evaluator.objective.batch(
        evaluator.full_n, count, evaluator.batch_points, values, evaluator.batch_called,
        evaluator.objective.data,
    )
    evaluator.batch_pace = (now() - began) / count
    evaluator.is_near = False
    cdef double* row
    cdef int64_t k
    for k in range(count):
        row = evaluator.batch_points + k * evaluator.full_n
        if evaluator.free_index != NULL:
            gather(evaluator, row, row)
        values[k] = record(evaluator, row, values[k]) if evaluator.batch_called[k] else INFINITY
    count_down_clock(evaluator)


cdef void evaluate_points(
    Evaluator* evaluator, int64_t count, double* points, double* values
) noexcept nogil:
    cdef int64_t k, size, done = 0, n = evaluator.n
    if evaluator.objective.batch == NULL:
        for k in range(count):
            values[k] = evaluate(evaluator, points + k * n, NULL)
        return
    fill(count, values, INFINITY)
    while done < count and may_evaluate(evaluator):
        size = 0
        for k in range(done, done + batch_size(evaluator, count - done)):
            if not admit(evaluator, points + k * n):
                break
            scatter(evaluator, evaluator.batch_points + size * evaluator.full_n, points + k * n)
            size += 1
        if size > 0:
            call_batch(evaluator, size, values + done)
        done += max(size, 1)


cdef inline double place(Evaluator* evaluator, const double* x, Probe* probe) noexcept nogil:
    """Put the probe within the bounds, and return the coordinate that it replaces."""
    cdef int64_t i = probe.index
    if evaluator.lower != NULL:
        probe.coordinate = clamp(probe.coordinate, evaluator.lower[i], evaluator.upper[i])
    if not fabs(probe.coordinate) <= DBL_MAX:
        probe.coordinate = x[i]
    return x[i]


cdef void evaluate_probes(
    Evaluator* evaluator, double* x, int64_t count, Probe* probes, double* values
) noexcept nogil:
    cdef int64_t k, size, done = 0
    cdef double original
    evaluator.is_near = False
    while done < count and may_evaluate(evaluator):
        size = 1 if evaluator.objective.batch == NULL else batch_size(evaluator, count - done)
        for k in range(done, done + size):
            original = place(evaluator, x, probes + k)
            x[probes[k].index] = probes[k].coordinate
            if evaluator.objective.batch == NULL:
                values[k] = call(evaluator, x, NULL)
            else:
                scatter(evaluator, evaluator.batch_points + (k - done) * evaluator.full_n, x)
            x[probes[k].index] = original
        if evaluator.objective.batch != NULL:
            call_batch(evaluator, size, values + done)
        done += size
    fill(count - done, values + done, INFINITY)


cdef void finish_iteration(Evaluator* evaluator) noexcept nogil:
    if not running(evaluator):
        return
    evaluator.iterations += 1
    if evaluator.observer.on_iteration != NULL:
        evaluator.observer.on_iteration(evaluator.observer.data)
    if evaluator.iterations >= evaluator.max_iter:
        stop(evaluator, MAX_ITER)
