from libc.math cimport INFINITY, pow
from libc.string cimport memset

from hybridcg._core.auto.tune cimport T
from hybridcg._core.numeric cimport clamp, larger, square
from hybridcg._core.vectors cimport add_scaled, copy, dot, fill, kernels
from hybridcg._core.workspace cimport reserve, reserve_vector


cdef void open_curvature(
    Curvature* curvature, Workspace* workspace, int64_t n, bint cheap_gradient
) noexcept nogil:
    curvature.n = n
    curvature.diagonal = reserve_vector(workspace, n)
    curvature.held = <unsigned char*> reserve(workspace, n, 1)
    curvature.matrix = NULL
    if n <= (T(3, 32) if cheap_gradient else T(4, 256)):
        curvature.matrix = reserve_vector(workspace, n * n)
        curvature.product = reserve_vector(workspace, n)
        curvature.factor = reserve_vector(workspace, n * n)
        curvature.square = reserve_vector(workspace, n * n)
        curvature.capacity = 1
    else:
        curvature.capacity = <int> T(5, 24) if n <= 20000 else <int> T(6, 4)
    curvature.steps = reserve_vector(workspace, curvature.capacity * n)
    curvature.changes = reserve_vector(workspace, curvature.capacity * n)


cdef void reset_curvature(Curvature* curvature, bint is_sized) noexcept nogil:
    cdef int64_t i, n = curvature.n
    curvature.is_sized = is_sized
    curvature.size = 1
    curvature.updates = curvature.count = curvature.next_slot = curvature.held_count = 0
    memset(curvature.held, 0, n)
    if curvature.matrix != NULL:
        fill(n * n, curvature.matrix, 0)
        for i in range(n):
            curvature.matrix[i * n + i] = curvature.diagonal[i]
        return
    curvature.is_uniform = True
    for i in range(n):
        if curvature.diagonal[i] != curvature.diagonal[0]:
            curvature.is_uniform = False
            break


cdef void set_held(Curvature* curvature, int64_t i, bint held) noexcept nogil:
    cdef int64_t k, n = curvature.n
    cdef double* matrix = curvature.matrix
    curvature.held[i] = held
    curvature.held_count += 1 if held else -1
    if matrix == NULL:
        return
    if not held:
        matrix[i * n + i] = curvature.size * curvature.diagonal[i]
        return
    # The Schur complement is the inverse Hessian of the remaining variables.
    cdef double* column = curvature.product
    cdef double* scaled = curvature.steps
    cdef double pivot = matrix[i * n + i]
    if pivot > 0:
        for k in range(n):
            column[k] = matrix[i * n + k]
            scaled[k] = -0.5 * column[k] / pivot
        kernels.add_outer(n, matrix, 1, column, scaled)
    for k in range(n):
        matrix[i * n + k] = matrix[k * n + i] = 0


cdef inline void clear_held(const Curvature* curvature, double* vector) noexcept nogil:
    cdef int64_t i
    if curvature.held_count > 0:
        for i in range(curvature.n):
            if curvature.held[i]:
                vector[i] = 0


cdef double diagonal_square(const Curvature* curvature, const double* vector) noexcept nogil:
    if curvature.matrix == NULL and curvature.is_uniform:
        return curvature.diagonal[0] * dot(curvature.n, vector, vector)
    cdef double total = 0
    cdef int64_t i
    for i in range(curvature.n):
        total += curvature.diagonal[i] * vector[i] * vector[i]
    return total


cdef void update_matrix(
    Curvature* curvature, double* step, const double* change, double along
) noexcept nogil:
    cdef int64_t i, n = curvature.n
    cdef double* product = curvature.product
    kernels.multiply(n, product, curvature.matrix, change)
    cdef double expected = dot(n, change, product)
    # BFGS soon corrects an H that is too large but not one that is too small, so after the first
    # pair has sized it, H is only ever scaled up.
    cdef double keep = along / expected
    if curvature.is_sized:
        if keep > T(124, 1e9) and curvature.updates >= T(125, 0) * n:
            keep = clamp(pow(keep, T(126, 0)), 1, T(8, 100))
            if along > 1.01 * keep * expected:
                for i in range(n):
                    product[i] = step[i] - keep * product[i]
                    step[i] = 0.5 * product[i] / (along - keep * expected)
                kernels.add_outer(n, curvature.matrix, keep, step, product)
                return
        keep = clamp(pow(keep, T(7, 1) if curvature.updates < T(127, 1e9) * n else T(128, 0)), T(9, 1), T(8, 100))
    else:
        keep *= T(10, 1)
    if not keep < INFINITY:
        return
    cdef double weight = 0.5 * (1 + keep * expected / along)
    for i in range(n):
        product[i] = (weight * step[i] - keep * product[i]) / along
    kernels.add_outer(n, curvature.matrix, keep, step, product)


cdef void learn_pair(Curvature* curvature) noexcept nogil:
    cdef double* step = next_step(curvature)
    cdef double* change = next_change(curvature)
    clear_held(curvature, change)
    cdef double along = dot(curvature.n, step, change)
    cdef double size = along / diagonal_square(curvature, change)
    if not (0 < size < INFINITY and 1 / along < INFINITY):
        # The slot that the pair was written to held the oldest one.
        curvature.count = min(curvature.count, curvature.capacity - 1)
        return
    if curvature.matrix != NULL:
        update_matrix(curvature, step, change, along)
    else:
        curvature.weights[curvature.next_slot] = 1 / along
        curvature.next_slot = (curvature.next_slot + 1) % curvature.capacity
        curvature.count = min(curvature.count + 1, curvature.capacity)
    curvature.size = size
    curvature.is_sized = True
    curvature.updates += 1


cdef double two_loops(Curvature* curvature, const double* gradient, double* out) noexcept nogil:
    # Nocedal's recursion. Each pass over memory also forms the product that the next one needs.
    cdef int64_t i, n = curvature.n
    cdef int k, slot, count = curvature.count
    cdef const double* steps[MOST_PAIRS]
    cdef const double* changes[MOST_PAIRS]
    cdef double[MOST_PAIRS] weights, shares
    for k in range(count):  # newest first
        slot = (curvature.next_slot - 1 - k + curvature.capacity) % curvature.capacity
        steps[k], changes[k] = curvature.steps + slot * n, curvature.changes + slot * n
        weights[k] = curvature.weights[slot]

    cdef const double* source = gradient
    cdef double product = dot(n, steps[0], gradient) if count > 0 else 0
    cdef double size = -curvature.size
    for k in range(count):
        shares[k] = weights[k] * product
        if k + 1 < count:
            product = kernels.blend_dot(n, out, 1, source, -shares[k], changes[k], steps[k + 1])
        elif curvature.is_uniform:
            size *= curvature.diagonal[0]
            product = kernels.blend_dot(
                n, out, size, source, -size * shares[k], changes[k], changes[k]
            )
        else:
            add_scaled(n, out, source, -shares[k], changes[k])
        source = out
    if count == 0 or not curvature.is_uniform:
        for i in range(n):
            out[i] = size * curvature.diagonal[i] * source[i]
        product = dot(n, out, changes[count - 1] if count > 0 else gradient)
    for k in range(count - 1, -1, -1):
        product = kernels.blend_dot(
            n, out, 1, out, -shares[k] - weights[k] * product, steps[k],
            changes[k - 1] if k > 0 else gradient,
        )
    return product


cdef double find_direction(
    Curvature* curvature, const double* gradient, double* direction
) noexcept nogil:
    cdef int64_t i, n = curvature.n
    if curvature.matrix != NULL:
        kernels.multiply(n, direction, curvature.matrix, gradient)
        for i in range(n):
            direction[i] = -direction[i]
    elif curvature.held_count == 0:
        return two_loops(curvature, gradient, direction)
    else:
        copy(n, direction, gradient)
        clear_held(curvature, direction)
        two_loops(curvature, direction, direction)
        clear_held(curvature, direction)
    return dot(n, gradient, direction)
