from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, smaller, square
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.task cimport Linear, Outputs

# Of a constraint's size. A difference probe from a point on a limit lies about ten times further
# out, and so does not pass for a better feasible point.
cdef double TOLERANCE = 1e-9
cdef double ROUNDING = 8 * DBL_EPSILON  # of the terms of a kept constraint


cdef void open_constraints(
    Constraints* constraints, Workspace* workspace, const Outputs* outputs
) noexcept nogil:
    cdef int64_t j, first = outputs.nonlinear_count, count = first + outputs.linear.count
    constraints.nonlinear_count, constraints.linear = first, &outputs.linear
    constraints.ctol, constraints.has_equality = outputs.ctol, False
    constraints.has_units = <bint*> reserve(workspace, 1, sizeof(bint))
    if not workspace.failed:
        constraints.has_units[0] = False
    constraints.lower = reserve_vector(workspace, count)
    constraints.upper = reserve_vector(workspace, count)
    constraints.tolerance = reserve_vector(workspace, count)
    constraints.unit = reserve_vector(workspace, count)
    constraints.count = 0 if workspace.failed else count
    for j in range(constraints.count):
        constraints.lower[j] = outputs.lower[j] if j < first else outputs.linear.lower[j - first]
        constraints.upper[j] = outputs.upper[j] if j < first else outputs.linear.upper[j - first]
        constraints.has_equality |= constraints.lower[j] == constraints.upper[j]
        constraints.unit[j] = 0
        set_size(constraints, j, 0)


cdef void set_size(Constraints* constraints, int64_t j, double terms) noexcept nogil:
    # The lesser limit, since a far one may only stand for none.
    cdef double limit = smaller(fabs(constraints.lower[j]), fabs(constraints.upper[j]))
    constraints.tolerance[j] = constraints.ctol
    if constraints.ctol == 0 and isfinite(terms + limit):
        constraints.tolerance[j] = TOLERANCE * larger(terms, limit)


cdef double violation_of(Constraints* constraints, const double* values) noexcept nogil:
    cdef double total = 0, excess, distance
    cdef bint is_feasible = True
    cdef int64_t j
    for j in range(constraints.count):
        if constraints.unit[j] == 0:
            distance = fabs(values[j] - constraints.lower[j])
            distance = smaller(distance, fabs(values[j] - constraints.upper[j]))
            constraints.unit[j] = distance if distance < INFINITY else 0
        excess = excess_of(constraints, j, values[j])
        if not excess < INFINITY:
            return INFINITY
        if excess > 0:
            is_feasible &= excess <= constraints.tolerance[j]
            total += square(excess / constraints.unit[j])
    return 0 if is_feasible else clamp(sqrt(total), DBL_MIN, DBL_MAX)


cdef double greatest_excess(const Constraints* constraints, const double* values) noexcept nogil:
    cdef double greatest = 0, excess
    cdef int64_t j
    for j in range(constraints.count):
        excess = excess_of(constraints, j, values[j])
        greatest = INFINITY if isnan(excess) else larger(greatest, excess)
    return greatest


cdef double linear_value(const Linear* linear, int64_t row, const double* x) noexcept nogil:
    cdef double total = 0
    cdef int64_t k
    for k in range(linear.starts[row], linear.starts[row + 1]):
        total += linear.entries[k] * x[linear.columns[k]]
    return total


cdef double allowed_part(
    const Linear* linear, const double* inside, const double* x
) noexcept nogil:
    cdef double part = 1, value, limit, terms, start
    cdef int64_t row, k
    for row in range(linear.count):
        value = linear_value(linear, row, x) if linear.is_kept[row] else NAN
        if value < linear.lower[row] or value > linear.upper[row]:
            limit, terms = clamp(value, linear.lower[row], linear.upper[row]), 0
            for k in range(linear.starts[row], linear.starts[row + 1]):
                terms += fabs(linear.entries[k] * x[linear.columns[k]])
            # Stopping short by the rounding leaves the point inside, however the sum is taken.
            start = linear_value(linear, row, inside)
            part = smaller(
                part, larger(0, fabs(limit - start) - ROUNDING * terms) / fabs(value - start)
            )
    return part if part >= 0 else 0
