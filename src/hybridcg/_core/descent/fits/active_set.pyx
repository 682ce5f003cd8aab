"""The primal-dual active set method: each round holds all the variables that have left the box, and
frees all whose multiplier has the wrong sign. From a good guess that is exact in a round or two.
From a poor one it may cycle, so the central path gives the guess."""

from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp
from hybridcg._core.base.vectors cimport copy, fill
from hybridcg._core.descent.fits.central_path cimport follow_central_path
from hybridcg._core.descent.fits.normal_equations cimport (
    Normal, factor_normal, find_slopes, solve_normal,
)

cdef int MOST_ROUNDS = 4


cdef void hold_blocked(Normal* normal, const double* lower, const double* upper) noexcept nogil:
    cdef int64_t i
    for i in range(normal.n):
        normal.side[i] = (
            (upper[i] == 0 and normal.gradient[i] < 0) - (lower[i] == 0 and normal.gradient[i] > 0)
        )


cdef bint run_round(
    Normal* normal, const double* lower, const double* upper, double* trial, double* slopes
) noexcept nogil:
    """Returns whether the trial is the least. If not, it may lie outside the box."""
    cdef int64_t i, n = normal.n, held = 0, changes = 0
    for i in range(n):
        trial[i] = lower[i] if normal.side[i] < 0 else upper[i] if normal.side[i] > 0 else 0
        held += normal.side[i] != 0
    find_slopes(normal, normal.damping, slopes, trial)
    solve_normal(normal, slopes)
    for i in range(n):
        trial[i] -= slopes[i]
    if held > 0:
        find_slopes(normal, normal.damping, slopes, trial)
    for i in range(n):
        if normal.side[i] == 0:
            normal.side[i] = (trial[i] > upper[i]) - (trial[i] < lower[i])
            changes += normal.side[i] != 0
        elif normal.side[i] * slopes[i] > 0:
            normal.side[i] = 0
            changes += 1
    return changes == 0


cdef bint settles(
    Normal* normal, double damping, const double* lower, const double* upper, double* trial
) noexcept nogil:
    for _ in range(MOST_ROUNDS):
        if not factor_normal(normal, damping, NULL):
            break
        # A solve uses the work vectors before this one.
        if run_round(normal, lower, upper, trial, normal.work + 3 * normal.n):
            return True
    return False


cdef void find_bounded_step(
    Normal* normal, double damping, const double* lower, const double* upper, double* step
) noexcept nogil:
    cdef double* trial = normal.work + 4 * normal.n
    cdef int64_t i
    fill(normal.n, step, 0)
    if settles(normal, damping, lower, upper, step):
        return
    follow_central_path(normal, damping, lower, upper, step)
    if settles(normal, damping, lower, upper, trial):
        copy(normal.n, step, trial)
    for i in range(normal.n):
        step[i] = clamp(step[i], lower[i], upper[i])
