from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, square
from hybridcg._core.base.rows cimport Row, Rows, column_of
from hybridcg._core.base.vectors cimport add_scaled, copy, dot, fill
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.descent.constrained.linearization cimport (
    Linearization, excess_at, move_to_trial, values_of,
)
from hybridcg._core.descent.samples cimport Samples, try_point
from hybridcg._core.evaluation.constraints cimport Constraints, add_rows, is_equality, row_of
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.sample cimport rank_of
from hybridcg._core.evaluation.space cimport Space, lower_bound, upper_bound

cdef double ACCURACY = 1e-6  # relative; rows that agree more closely may differ by errors alone
cdef int SPARE_ITERATIONS = 10  # beyond the rank, for rounding
cdef int MOST_ITERATIONS = 1000
cdef int MOST_STEPS = 6  # each gains as many digits as the rows have


cdef void open_projection(
    Projection* projection, Workspace* workspace, Linearization* linearization
) noexcept nogil:
    cdef const Constraints* constraints = linearization.samples.evaluator.constraints
    cdef int64_t size = max(constraints.n, constraints.count)
    projection.linearization = linearization
    projection.row_weights = reserve_vector(workspace, constraints.count)
    projection.column_weights = reserve_vector(workspace, constraints.n)
    projection.residual = reserve_vector(workspace, size)
    projection.solution = reserve_vector(workspace, size)
    projection.direction = reserve_vector(workspace, size)
    projection.image = reserve_vector(workspace, size)
    projection.weighted = reserve_vector(workspace, constraints.count)


cdef void multiply(
    Projection* projection, bint is_transposed, const double* vector, double* out
) noexcept nogil:
    """By the weighted rows."""
    cdef const Constraints* constraints = projection.linearization.samples.evaluator.constraints
    cdef const Rows* rows = projection.linearization.rows
    cdef int64_t i, j, k
    cdef Row row
    if is_transposed:
        for j in range(constraints.count):
            projection.weighted[j] = projection.row_weights[j] * vector[j]
        fill(constraints.n, out, 0)
        add_rows(constraints, rows, 1, projection.weighted, out)
        for i in range(constraints.n):
            out[i] *= projection.column_weights[i]
        return
    for j in range(constraints.count):
        row, out[j] = row_of(constraints, rows, j), 0
        if projection.row_weights[j] > 0:
            for k in range(row.count):
                i = column_of(row, k)
                out[j] += row.entries[k] * projection.column_weights[i] * vector[i]
            out[j] *= projection.row_weights[j]


cdef void solve_least_squares(Projection* projection, bint is_transposed) noexcept nogil:
    """The shortest solution whose product is nearest to `residual`."""
    cdef const Constraints* constraints = projection.linearization.samples.evaluator.constraints
    cdef int64_t unknowns = constraints.count if is_transposed else constraints.n
    cdef int64_t equations = constraints.n + constraints.count - unknowns
    cdef double* direction = projection.direction
    cdef double* image = projection.image
    fill(unknowns, projection.solution, 0)
    multiply(projection, not is_transposed, projection.residual, direction)
    cdef double left = dot(unknowns, direction, direction), first = left, last, step
    for _ in range(min(min(unknowns, equations) + SPARE_ITERATIONS, MOST_ITERATIONS)):
        multiply(projection, is_transposed, direction, image)
        step = left / dot(equations, image, image)
        if not (left > square(ACCURACY) * first and step < INFINITY):
            return
        add_scaled(unknowns, projection.solution, projection.solution, step, direction)
        add_scaled(equations, projection.residual, projection.residual, -step, image)
        multiply(projection, not is_transposed, projection.residual, image)
        last, left = left, dot(unknowns, image, image)
        add_scaled(unknowns, direction, image, left / last, direction)


cdef void weigh(Projection* projection) noexcept nogil:
    """The penalties give the rows one length."""
    cdef const Linearization* linearization = projection.linearization
    cdef const Evaluator* evaluator = linearization.samples.evaluator
    cdef const Space* space = evaluator.space
    cdef int64_t i, j
    for i in range(evaluator.n):
        projection.column_weights[i] = linearization.scale[i] * (
            lower_bound(space, i) < linearization.x[i] < upper_bound(space, i)
        )
    for j in range(evaluator.constraints.count):
        projection.row_weights[j] = sqrt(evaluator.merit.penalties[j] / evaluator.merit.penalty)


cdef void pose_projection(Projection* projection) noexcept nogil:
    cdef const Linearization* linearization = projection.linearization
    cdef const Constraints* constraints = linearization.samples.evaluator.constraints
    cdef const double* values = values_of(linearization, &linearization.samples.here)
    cdef double multiplier, limit
    cdef int64_t j
    weigh(projection)
    for j in range(constraints.count):
        multiplier = linearization.multipliers[j]
        limit = clamp(values[j], constraints.lower[j], constraints.upper[j])
        if multiplier != 0:
            limit = constraints.lower[j] if multiplier > 0 else constraints.upper[j]
        elif limit == values[j] and not is_equality(constraints, j):
            projection.row_weights[j] = 0
        projection.residual[j] = projection.row_weights[j] * (limit - values[j])


cdef double NEARER = 0.25  # of the excess; a lesser gain is rounding


cdef bint is_nearer(const Linearization* linearization) noexcept nogil:
    """The trial. Within the tolerances a lower f may only be using them up."""
    cdef const Samples* samples = &linearization.samples
    return rank_of(&samples.trial) < rank_of(&samples.here) or (
        samples.trial.violation == 0 and samples.trial.value < INFINITY
        and excess_at(linearization, &samples.trial)
        < NEARER * excess_at(linearization, &samples.here)
    )


cdef bint project_onto_constraints(Projection* projection) noexcept nogil:
    cdef Linearization* linearization = projection.linearization
    cdef Samples* samples = &linearization.samples
    cdef double* point = projection.direction
    cdef double value
    cdef int64_t i
    for _ in range(MOST_STEPS):
        pose_projection(projection)
        solve_least_squares(projection, False)
        for i in range(samples.evaluator.n):
            point[i] = linearization.x[i] + projection.column_weights[i] * projection.solution[i]
        value = try_point(samples, point)
        if not is_nearer(linearization):
            break
        move_to_trial(linearization, point, value)
        if excess_at(linearization, &samples.here) == 0:
            break
    return samples.here.violation == 0


cdef void refit_multipliers(Projection* projection) noexcept nogil:
    cdef Linearization* linearization = projection.linearization
    cdef const Constraints* constraints = linearization.samples.evaluator.constraints
    cdef double* multipliers = linearization.multipliers
    cdef int64_t i, j
    weigh(projection)
    copy(constraints.n, projection.residual, linearization.gradient)
    add_rows(constraints, linearization.rows, -1, multipliers, projection.residual)
    for i in range(constraints.n):
        projection.residual[i] *= projection.column_weights[i]
    for j in range(constraints.count):
        projection.row_weights[j] *= multipliers[j] != 0
    solve_least_squares(projection, True)
    for j in range(constraints.count):
        multipliers[j] += projection.row_weights[j] * projection.solution[j]
