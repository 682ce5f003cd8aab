from libc.math cimport round
from libc.stdint cimport int64_t

from hybridcg._core.base.vectors cimport add_scaled, copy, dot

cdef double LOVASZ = 0.99  # two rows change places if that shortens the first by more
cdef int VISITS_PER_PAIR = 100  # rounding might make it cycle


cdef void reduce_basis(
    int64_t count, int64_t length, double* basis, double* scratch
) noexcept nogil:
    # `scratch` has the part of each row before the k-th that is normal to those before it.
    cdef int64_t i, j, k = 0
    cdef double* row
    cdef double* own
    cdef const double* other
    cdef double part = 0, before = 0
    for _ in range(VISITS_PER_PAIR * count * count):
        if k == count:
            return
        row, own = basis + k * length, scratch + k * length
        for j in range(k - 1, -1, -1):
            other = scratch + j * length
            part = round(dot(length, row, other) / dot(length, other, other))
            add_scaled(length, row, row, -part, basis + j * length)
        copy(length, own, row)
        for j in range(k):
            other = scratch + j * length
            before = dot(length, other, other)
            part = dot(length, own, other) / before
            add_scaled(length, own, own, -part, other)
        if k == 0 or dot(length, own, own) >= (LOVASZ - part * part) * before:
            k += 1
            continue
        for i in range(length):
            row[i], row[i - length] = row[i - length], row[i]
        k -= 1
