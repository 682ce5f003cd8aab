"""Takahashi's recurrence: from the last column back, the inverse is found on the pattern of L, and
needs no entry beyond it. The columns of a supernode need the same entries, so those are gathered
once into a full block, of which the lower triangle is kept by columns."""

from libc.stdint cimport int64_t

from hybridcg._core.base.ldl cimport Ldl, leads_next, length_of
from hybridcg._core.base.vectors cimport add_scaled, copy, dot, fill
from hybridcg._core.base.workspace cimport Workspace, open_workspace, release, reserve_vector


cdef void gather_block(const Ldl* ldl, int64_t j, double* block) noexcept nogil:
    """The inverse among the rows of column j. It ends at `block`."""
    cdef int64_t k, p, q, place, end = ldl.starts[j + 1]
    for p in range(end - 1, ldl.starts[j] - 1, -1):
        k, block = ldl.rows[p], block - (end - p)
        block[0], place = ldl.inverse_pivots[k], ldl.starts[k]
        for q in range(p + 1, end):
            while ldl.rows[place] != ldl.rows[q]:
                place += 1
            block[q - p] = ldl.entries[place]


cdef void invert_column(Ldl* ldl, int64_t j, double* block) noexcept nogil:
    """Puts it in front of the block of its rows, and in the place of its column of L."""
    cdef int64_t k, length = length_of(ldl, j), rest
    cdef double* column = ldl.entries + ldl.starts[j]
    cdef double* inverse = block - length
    fill(length, inverse, 0)
    for k in range(length):
        rest = length - k - 1
        inverse[k] -= dot(rest + 1, block, column + k)
        add_scaled(rest, inverse + k + 1, inverse + k + 1, -column[k], block + 1)
        block += rest + 1
    ldl.inverse_pivots[j] -= dot(length, column, inverse)
    (inverse - 1)[0] = ldl.inverse_pivots[j]
    copy(length, column, inverse)


cdef inline int64_t triangle_size(int64_t length) noexcept nogil:
    return length * (length + 1) // 2


cdef bint invert_diagonal(Ldl* ldl, double* out) noexcept nogil:
    cdef Workspace workspace
    cdef int64_t j, longest = 0
    for j in range(ldl.n):
        longest = max(longest, length_of(ldl, j))
    open_workspace(&workspace, 0)
    cdef double* end = reserve_vector(&workspace, triangle_size(longest + 1))
    if end == NULL:
        return False
    end += triangle_size(longest + 1)
    for j in range(ldl.n - 1, -1, -1):
        if j + 1 == ldl.n or not leads_next(ldl, j):
            gather_block(ldl, j, end)
        invert_column(ldl, j, end - triangle_size(length_of(ldl, j)))
        out[ldl.order[j]] = ldl.inverse_pivots[j]
    release(&workspace)
    return True
