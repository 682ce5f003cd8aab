"""Rockafellar's form for two-sided limits: f + Σ ½·penalty·(distance of c − λ/penalty from its
limits)² − ½·λ²/penalty."""

from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memset

from hybridcg._core.base.numeric cimport clamp, square
from hybridcg._core.base.rows cimport Rows
from hybridcg._core.base.vectors cimport copy, fill
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.evaluation.constraints cimport Constraints, add_rows
from hybridcg._core.evaluation.sample cimport Sample


cdef Merit* open_merit(
    Workspace* workspace, const Constraints* constraints, int64_t n, int64_t first,
    const double* level,
) noexcept nogil:
    cdef Merit* merit = <Merit*> reserve(workspace, 1, sizeof(Merit))
    if merit != NULL:
        memset(merit, 0, sizeof(Merit))
        merit.constraints, merit.n, merit.first, merit.level = constraints, n, first, level
        merit.multipliers = reserve_vector(workspace, constraints.count)
        merit.penalties = reserve_vector(workspace, constraints.count)
        merit.estimates = reserve_vector(workspace, constraints.count)
        merit.lowest_x = reserve_vector(workspace, n)
        merit.lowest_sample = reserve_vector(workspace, constraints.count + 1)
    return merit


cdef void restart_merit(Merit* merit, bint is_on, double highest) noexcept nogil:
    merit.is_on, merit.is_blocked, merit.penalty, merit.slack = is_on, False, 0, 0
    merit.is_overgrown = False
    merit.lowest, merit.highest, merit.growth, merit.growth_due = INFINITY, highest, 1, 1
    fill(merit.constraints.count, merit.multipliers, 0)
    fill(merit.constraints.count, merit.penalties, 0)


cdef double augment(Merit* merit, double value, const double* values) noexcept nogil:
    cdef const Constraints* constraints = merit.constraints
    cdef double penalty, multiplier, estimate, own, limit
    cdef int64_t j
    merit.gap = 0
    for j in range(constraints.count):
        penalty, multiplier, estimate = merit.penalties[j], merit.multipliers[j], 0
        if penalty > 0:
            own = values[j]
            limit = clamp(own - multiplier / penalty, constraints.lower[j], constraints.upper[j])
            if limit != own - multiplier / penalty:
                estimate = multiplier + penalty * (limit - own)
                value += 0.5 * (limit - own) * (estimate + multiplier)
            else:
                value -= 0.5 * square(multiplier) / penalty
            merit.gap += square(estimate - multiplier) / penalty
        merit.estimates[j] = estimate
    return value if isfinite(value) else INFINITY


cdef void revise_lowest(Merit* merit) noexcept nogil:
    cdef const double* kept = merit.lowest_sample
    if merit.lowest < INFINITY:
        merit.lowest = augment(merit, kept[merit.constraints.count], kept)


cdef bint is_lowest_remote(Merit* merit) noexcept nogil:
    revise_lowest(merit)
    return merit.gap > merit.penalty


cdef double find_merit(
    Merit* merit, const double* x, const Sample* sample, double rank
) noexcept nogil:
    if not merit.is_on:
        if sample.violation == 0:
            return rank
        merit.is_blocked |= not sample.value > merit.level[0]
        return INFINITY if merit.is_blocked else sample.value
    merit.repeats, merit.last_value = sample.value == merit.last_value, sample.value
    cdef double value = augment(merit, sample.value, sample.outputs + merit.first)
    if value < merit.lowest:
        merit.lowest = value
        copy(merit.n, merit.lowest_x, x)
        copy(merit.constraints.count, merit.lowest_sample, sample.outputs + merit.first)
        merit.lowest_sample[merit.constraints.count] = sample.value
    return value


cdef void find_merit_gradient(
    const Merit* merit, const Rows* rows, double* gradient
) noexcept nogil:
    add_rows(merit.constraints, rows, -1, merit.estimates, gradient)
