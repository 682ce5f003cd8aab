from libc.math cimport exp, log, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.cholesky cimport factorize, solve_lower, solve_transposed
from hybridcg._core.base.numeric cimport clamp, larger, smaller, square
from hybridcg._core.base.vectors cimport add_scaled, copy, dot, fill
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.region cimport CHOICE_GAP
from hybridcg._core.evaluation.space cimport Space


cdef void open_process(Process* process, Workspace* workspace, const Space* space) noexcept nogil:
    cdef int64_t n = space.n
    process.n, process.ordered, process.is_warm = n, space.ordered, False
    process.gaps = reserve_vector(workspace, n)
    process.parameters = <Parameter*> reserve(workspace, n + 1, sizeof(Parameter))
    process.inverse_lengths = reserve_vector(workspace, n)
    process.points = reserve_vector(workspace, MOST_POINTS * n)
    process.scaled = reserve_vector(workspace, MOST_POINTS * n)
    process.values = reserve_vector(workspace, MOST_POINTS)
    process.whitened = reserve_vector(workspace, MOST_POINTS)
    process.weights = reserve_vector(workspace, MOST_POINTS)
    process.work = reserve_vector(workspace, n + 1)
    process.factor = reserve_vector(workspace, MOST_POINTS * MOST_POINTS)
    process.decays = reserve_vector(workspace, MOST_POINTS * MOST_POINTS)
    process.inverse = reserve_vector(workspace, MOST_POINTS * MOST_POINTS)


cdef inline double find_gaps(
    const Process* process, const double* a, const double* b
) noexcept nogil:
    """Returns their sum."""
    cdef int64_t i
    cdef double total = 0
    for i in range(process.ordered):
        process.gaps[i] = square(a[i] - b[i])
        total += process.gaps[i]
    for i in range(process.ordered, process.n):
        process.gaps[i] = square(CHOICE_GAP * process.inverse_lengths[i]) * (a[i] != b[i])
        total += process.gaps[i]
    return total


cdef inline double correlation(
    const Process* process, const double* a, const double* b, double* decay
) noexcept nogil:
    """Its derivative by the logarithm of a length is `decay` times the squared gap there."""
    cdef double total = find_gaps(process, a, b)
    cdef double distance = sqrt(5 * total), tail = exp(-distance)
    decay[0] = 5.0 / 3 * (1 + distance) * tail
    return (1 + distance + 5.0 / 3 * total) * tail


cdef double PRIOR_POINTS = 1  # of the variance 1, which keep it from 0 where all values are equal


cdef bint condition(Process* process, int64_t size) noexcept nogil:
    """On the first `size` points."""
    cdef int64_t a, b, i, n = process.n, count = process.count
    cdef double noise = exp(process.parameters[n].value)
    cdef double* ones = process.weights
    cdef double* whitened = process.whitened
    for i in range(n):
        process.inverse_lengths[i] = exp(-process.parameters[i].value)
    for a in range(size):
        for i in range(n):
            process.scaled[a * n + i] = process.points[a * n + i] * process.inverse_lengths[i]
        for b in range(a):
            process.factor[a * size + b] = correlation(
                process, process.scaled + a * n, process.scaled + b * n,
                process.decays + a * size + b
            )
        process.factor[a * size + a] = 1 + noise
    if not factorize(size, process.factor, process.factor, 0):
        return False
    fill(size, ones, 1)
    copy(count, whitened, process.values)
    fill(size - count, whitened + count, 0)
    solve_lower(size, ones, process.factor, ones)
    solve_lower(size, whitened, process.factor, whitened)
    process.mean = dot(count, ones, whitened) / dot(count, ones, ones)
    add_scaled(count, whitened, whitened, -process.mean, ones)
    process.deviation = sqrt(
        (dot(count, whitened, whitened) + PRIOR_POINTS) / (count + PRIOR_POINTS)
    )
    return True


cdef void invert_factor(Process* process) noexcept nogil:
    """Row a gets column a of the inverse, from its diagonal on."""
    cdef int64_t a, b, size = process.count
    cdef const double* factor = process.factor
    cdef double* row
    for a in range(size):
        row = process.inverse + a * size
        row[a] = 1 / factor[a * size + a]
        for b in range(a + 1, size):
            row[b] = -dot(b - a, factor + b * size + a, row + a) / factor[b * size + b]


cdef void find_slopes(Process* process, double* slopes) noexcept nogil:
    """Of the logarithm of the likelihood: half the trace of (α·αᵀ − K⁻¹)·∂K."""
    cdef int64_t a, b, n = process.n, size = process.count
    cdef double* weights = process.weights
    cdef const double* inverse = process.inverse
    cdef double entry
    for a in range(size):
        weights[a] = process.whitened[a] / process.deviation
    solve_transposed(size, weights, process.factor)
    invert_factor(process)
    fill(n + 1, slopes, 0)
    for a in range(size):
        for b in range(a + 1):
            entry = weights[a] * weights[b]
            entry -= dot(size - a, inverse + a * size + a, inverse + b * size + a)
            if b == a:
                slopes[n] += 0.5 * entry * exp(process.parameters[n].value)
                break
            find_gaps(process, process.scaled + a * n, process.scaled + b * n)
            add_scaled(n, slopes, slopes, entry * process.decays[a * size + b], process.gaps)


# The priors are normal in the logarithms. A length grows with the root of n, as distances do, so
# that many variables are not taken for a rough function.
cdef double USUAL_LENGTH = 0.3
cdef double LENGTH_DEVIATION = 0.6
cdef double USUAL_NOISE = 2e-4  # of the variance
cdef double NOISE_DEVIATION = 2.5
cdef double LEAST_NOISE = 1e-10


cdef inline double prior_mean(const Process* process, int64_t i) noexcept nogil:
    return log(USUAL_LENGTH * sqrt(<double> process.n) if i < process.n else USUAL_NOISE)


cdef double FIRST_STRIDE = 0.2
cdef double LONGEST_STRIDE = 1
cdef double STRIDE_GROWTH = 1.4  # while a slope keeps its sign


cdef void climb(Process* process) noexcept nogil:
    """One step by the signs of the slopes alone, each with a stride of its own: Rprop."""
    cdef int64_t i, n = process.n
    cdef double slope
    cdef Parameter* parameter
    find_slopes(process, process.work)
    for i in range(n + 1):
        parameter = process.parameters + i
        slope = process.work[i] - (parameter.value - prior_mean(process, i)) / square(
            LENGTH_DEVIATION if i < n else NOISE_DEVIATION
        )
        if slope * parameter.slope != 0:
            parameter.stride *= STRIDE_GROWTH if slope * parameter.slope > 0 else 0.5
        parameter.stride, parameter.slope = smaller(parameter.stride, LONGEST_STRIDE), slope
        parameter.value += parameter.stride if slope > 0 else -parameter.stride
    process.parameters[n].value = clamp(process.parameters[n].value, log(LEAST_NOISE), 0)


cdef int MOST_RETRIES = 5
cdef double NOISE_GROWTH = 100  # where there is no factor


cdef bint condition_safely(Process* process, int64_t size) noexcept nogil:
    for _ in range(MOST_RETRIES):
        if condition(process, size):
            return True
        process.parameters[process.n].value += log(NOISE_GROWTH)
    return False


# One more point among many moves the mode little, and the last fit is the start.
cdef double STEPS_BY_POINTS = 300
cdef int LEAST_STEPS = 2
cdef int MOST_STEPS = 10


cdef bint fit_process(Process* process) noexcept nogil:
    cdef int64_t i
    cdef int steps = <int> clamp(STEPS_BY_POINTS / process.count, LEAST_STEPS, MOST_STEPS)
    if not process.is_warm:
        steps = MOST_STEPS
    for i in range(process.n + 1):
        if not process.is_warm:
            process.parameters[i].value = prior_mean(process, i)
        process.parameters[i].stride, process.parameters[i].slope = FIRST_STRIDE, 0
    process.is_warm = True
    for _ in range(steps):
        if not condition_safely(process, process.count):
            return False
        climb(process)
    return condition_safely(process, process.count + process.pending)


cdef double LEAST_VARIANCE = 1e-14  # less is rounding


cdef Belief predict(Process* process, const double* point) noexcept nogil:
    cdef int64_t a, i, n = process.n, size = process.count + process.pending
    cdef double* image = process.weights
    cdef double decay
    for i in range(n):
        process.work[i] = point[i] * process.inverse_lengths[i]
    for a in range(size):
        image[a] = correlation(process, process.work, process.scaled + a * n, &decay)
    solve_lower(size, image, process.factor, image)
    return Belief(
        process.mean + dot(process.count, image, process.whitened),
        process.deviation * sqrt(larger(1 - dot(size, image, image), LEAST_VARIANCE)),
    )
