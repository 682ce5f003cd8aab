from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, log, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, smaller, square
from hybridcg._core.base.vectors cimport add_scaled, copy, dot, fill, swap
from hybridcg._core.base.workspace cimport Workspace, reserve_vector


cdef void open_secants(Secants* secants, Workspace* workspace, int64_t n) noexcept nogil:
    cdef int k
    secants.n, secants.diagonal = n, reserve_vector(workspace, n)
    secants.move_squares = reserve_vector(workspace, n)
    secants.change_squares = reserve_vector(workspace, n)
    for k in range(MOST_PAIRS):
        secants.moves[k] = reserve_vector(workspace, n)
        secants.changes[k] = reserve_vector(workspace, n)


cdef void reset_secants(Secants* secants, double curvature) noexcept nogil:
    secants.count = secants.skips = 0
    secants.curvature, secants.diagonal_lead = curvature, 0
    fill(secants.n, secants.diagonal, curvature)
    fill(secants.n, secants.move_squares, 0)
    fill(secants.n, secants.change_squares, 0)


cdef double MEMORY = 0.5  # of the sums, for each step; a Lagrangian changes with its multipliers
cdef double LEAST_RATIO = 1e-3  # to the mean curvature, for a variable that looks linear
cdef double GREATEST_RATIO = 1e4
cdef double CLEAR_LEAD = 0.5  # in the logarithm of the squared error


cdef inline double own_curvature(const Secants* secants, int64_t i) noexcept nogil:
    if secants.move_squares[i] == 0:
        return secants.curvature
    return clamp(
        sqrt(secants.change_squares[i] / secants.move_squares[i]),
        LEAST_RATIO * secants.curvature, GREATEST_RATIO * secants.curvature,
    )


cdef void fit_diagonal(
    Secants* secants, const double* move, const double* change, double curvature
) noexcept nogil:
    """Each variable gets its own curvature, if those have foretold the changes better than the
    mean one does afterwards. They do where the Hessian is nearly diagonal."""
    cdef int64_t i, n = secants.n
    cdef double own_error = 0, mean_error = 0, weight = 1 / dot(n, move, move)
    for i in range(n):
        own_error += square(change[i] - own_curvature(secants, i) * move[i])
        mean_error += square(change[i] - curvature * move[i])
        secants.move_squares[i] = MEMORY * secants.move_squares[i] + weight * square(move[i])
        secants.change_squares[i] = MEMORY * secants.change_squares[i] + weight * square(change[i])
    if secants.count > 0 and mean_error > 0:
        secants.diagonal_lead *= MEMORY
        secants.diagonal_lead += clamp(log(mean_error / own_error), -4, 4)
    secants.curvature = curvature
    fill(n, secants.diagonal, curvature)
    if secants.diagonal_lead > CLEAR_LEAD:
        for i in range(n):
            secants.diagonal[i] = own_curvature(secants, i)


cdef double LEAST_COSINE = 1e-6  # of a step and its change; less would make a vast term
cdef double FLATTENING = 0.25  # after a whole step that met no positive curvature
cdef double MOST_STEEPENING = 10  # after one that was cut
cdef int MOST_SKIPS = 2  # then the pairs are outdated


cdef void learn_secant(
    Secants* secants, const double* move, const double* change, double part
) noexcept nogil:
    cdef int64_t n = secants.n
    cdef int k
    cdef double factor, bend = dot(n, move, change), length = dot(n, move, move)
    if not LEAST_COSINE * sqrt(length * dot(n, change, change)) < bend < INFINITY:
        secants.skips += 1
        if secants.skips >= MOST_SKIPS or secants.count == 0:
            factor = FLATTENING if part == 1 else smaller(1 / part, MOST_STEEPENING)
            reset_secants(secants, larger(factor * secants.curvature, DBL_MIN))
        return
    fit_diagonal(secants, move, change, bend / length)
    if secants.count == MOST_PAIRS:
        secants.count -= 1
        for k in range(secants.count):
            swap(&secants.moves[k], &secants.moves[k + 1])
            swap(&secants.changes[k], &secants.changes[k + 1])
    copy(n, secants.moves[secants.count], move)
    scale_to(n, secants.changes[secants.count], change, 1 / sqrt(bend))
    secants.count, secants.skips = secants.count + 1, 0


cdef inline void scale_to(int64_t n, double* out, const double* x, double factor) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        out[i] = factor * x[i]


cdef void write_terms(const Secants* secants, double* terms, int64_t stride) noexcept nogil:
    cdef int64_t i, n = secants.n
    cdef int j, k
    cdef const double* move
    cdef const double* earlier
    cdef double* a
    cdef double bend
    for k in range(MOST_PAIRS):
        a = terms + (MOST_PAIRS + k) * stride
        if k >= secants.count:
            fill(n, terms + k * stride, 0)
            fill(n, a, 0)
            continue
        move = secants.moves[k]
        copy(n, terms + k * stride, secants.changes[k])
        for i in range(n):
            a[i] = secants.diagonal[i] * move[i]
        for j in range(k):
            earlier = terms + (MOST_PAIRS + j) * stride
            add_scaled(n, a, a, dot(n, secants.changes[j], move), secants.changes[j])
            add_scaled(n, a, a, -dot(n, earlier, move), earlier)
        bend = dot(n, a, move)
        scale_to(n, a, a, 1 / sqrt(bend) if bend > 0 else 0)
