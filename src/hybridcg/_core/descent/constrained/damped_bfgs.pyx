"""With B = L·Lᵀ, the update is L·(I + w·wᵀ − q·qᵀ)·Lᵀ. The factors of I + w·wᵀ and of what is left
each take two vectors to state, and n² operations to apply."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, isfinite, pow, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.cholesky cimport solve_lower
from hybridcg._core.base.numeric cimport clamp, smaller, square
from hybridcg._core.base.vectors cimport add_scaled, dot, fill
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector


cdef void open_damped_bfgs(DampedBfgs* hessian, Workspace* workspace, int64_t n) noexcept nogil:
    hessian.n, hessian.factor = n, reserve_vector(workspace, n * n)
    hessian.image = reserve_vector(workspace, n)
    hessian.terms = <Term*> reserve(workspace, 2 * n, sizeof(Term))


cdef void reset_hessian(DampedBfgs* hessian, double curvature) noexcept nogil:
    cdef int64_t i, n = hessian.n
    fill(n * n, hessian.factor, 0)
    for i in range(n):
        hessian.factor[i * n + i] = sqrt(curvature)
    hessian.updates, hessian.is_sound = 0, True


cdef inline Term term_of(double entry, double before, double after) noexcept nogil:
    """From the sum of ±1 and the squared entries, before and after this one."""
    cdef double diagonal = sqrt(after / before)
    return Term(entry, diagonal, entry / (before * diagonal))


cdef void find_terms(DampedBfgs* hessian, const double* w, double* q, double cosine) noexcept nogil:
    """q has the length 1, and q·w is `cosine`."""
    cdef int64_t j, n = hessian.n
    cdef Term* terms = hessian.terms
    cdef double total = 1, carried = 0
    for j in range(n):
        terms[2 * j] = term_of(w[j], total, total + square(w[j]))
        total += square(w[j])
        q[j] = (q[j] - w[j] * carried) / terms[2 * j].diagonal
        carried += terms[2 * j].weight * q[j]
    total = -square(cosine) / total  # summed from this end, nothing cancels
    for j in range(n - 1, -1, -1):
        terms[2 * j + 1] = term_of(q[j], total - square(q[j]), total)
        total -= square(q[j])


cdef inline double apply_term(const Term* term, double entry, double* carried) noexcept nogil:
    cdef double product = entry * term.diagonal + term.weight * carried[0]
    carried[0] += entry * term.entry
    return product


cdef void apply_terms(DampedBfgs* hessian, double factor) noexcept nogil:
    cdef int64_t i, j, n = hessian.n
    cdef const Term* terms = hessian.terms
    cdef double* row
    cdef double first, second
    for i in range(n):
        row, first, second = hessian.factor + i * n, 0, 0
        for j in range(i, -1, -1):
            row[j] = factor * apply_term(
                terms + 2 * j + 1, apply_term(terms + 2 * j, row[j], &first), &second
            )
        hessian.is_sound &= INFINITY > square(row[i]) > DBL_EPSILON * dot(i, row, row)


cdef double DAMPING = 0.2  # Powell's: the least part of the curvature along a step that is kept
cdef double MOST_SHRINKING = 0.5  # of the whole Hessian, when a step finds it too great
cdef double EARLY_UPDATES = 3  # later ones may do ever less, or they would undo what is learnt
# The first Hessian is a guess, so the first step may rescale it further.
cdef double FIRST_SHRINKING = 0.1
cdef double FIRST_GROWTH = 1e6


cdef void update_hessian(DampedBfgs* hessian, const double* move, double* change) noexcept nogil:
    cdef double* image = hessian.image  # Lᵀ·move
    cdef int64_t i, n = hessian.n
    fill(n, image, 0)
    for i in range(n):
        add_scaled(i + 1, image, image, move[i], hessian.factor + i * n)
    cdef double expected = dot(n, image, image), found = dot(n, move, change), keep, part = 1
    if not (0 < expected < INFINITY and isfinite(found)):
        return
    keep = pow(MOST_SHRINKING, smaller(1, EARLY_UPDATES / (hessian.updates + 1)))
    keep = clamp(found / expected, keep, 1)
    if hessian.updates == 0:
        keep = clamp(found / expected, FIRST_SHRINKING, FIRST_GROWTH)
    if found <= 0:
        keep = 1
    if found < DAMPING * keep * expected:
        part = (1 - DAMPING) * keep * expected / (keep * expected - found)
        found = DAMPING * keep * expected
    solve_lower(n, change, hessian.factor, change)
    for i in range(n):
        change[i] = (part * change[i] + (1 - part) * keep * image[i]) / (sqrt(keep) * sqrt(found))
        image[i] /= sqrt(expected)
    find_terms(hessian, change, image, sqrt(found / (keep * expected)))
    apply_terms(hessian, sqrt(keep))
    hessian.updates += 1


cdef double mean_curvature(const DampedBfgs* hessian) noexcept nogil:
    return dot(hessian.n * hessian.n, hessian.factor, hessian.factor) / hessian.n
