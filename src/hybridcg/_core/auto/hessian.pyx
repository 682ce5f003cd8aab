from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.auto.cholesky cimport factorize, solve_lower
from hybridcg._core.auto.curvature cimport Curvature
from hybridcg._core.auto.differences cimport Differences, size_of
from hybridcg._core.evaluator cimport evaluate, evaluate_probes, forward_coordinate
from hybridcg._core.numeric cimport clamp
from hybridcg._core.vectors cimport copy, dot, fill


cdef void measure_from_values(Stepper* stepper, double* hessian) noexcept nogil:
    # Each entry needs one new corner: the last central gradient has probed the axes.
    cdef Differences* differences = &stepper.differences
    cdef int64_t i, j, n = stepper.evaluator.n
    cdef double* x = stepper.x
    cdef double* row
    cdef double original
    for i in range(n):
        differences.probes[i] = differences.probes[2 * i]
        differences.values[i] = differences.values[2 * i]
    for i in range(n):
        row, original = hessian + i * n, x[i]
        x[i] = differences.probes[i].coordinate
        evaluate_probes(stepper.evaluator, x, i, differences.probes, row)
        x[i] = original
        for j in range(i):
            row[j] = (row[j] - differences.values[i]) - (differences.values[j] - stepper.value)
            row[j] /= differences.probes[i].coordinate - x[i]
            row[j] /= differences.probes[j].coordinate - x[j]
        row[i] = differences.curvature[i]


cdef void measure_from_gradients(Stepper* stepper, double* hessian) noexcept nogil:
    cdef int64_t i, j, n = stepper.evaluator.n
    cdef double* point = stepper.ray.x
    cdef double* row
    cdef double step
    for i in range(n):
        copy(n, point, stepper.x)
        step = 1e-8 * size_of(&stepper.differences, point, i)
        point[i] = forward_coordinate(stepper.evaluator, i, point[i], step)
        row = hessian + i * n
        evaluate(stepper.evaluator, point, row)
        for j in range(i + 1):
            row[j] = (row[j] - stepper.gradient[j]) / (point[i] - stepper.x[i])
        row[i] = fabs(row[i])


cdef void measure_hessian(Stepper* stepper) noexcept nogil:
    cdef Curvature* curvature = &stepper.curvature
    cdef int64_t i, j, n = curvature.n
    cdef double* hessian = curvature.square
    cdef double* unit = curvature.product
    if stepper.exact:
        measure_from_gradients(stepper, hessian)
    else:
        measure_from_values(stepper, hessian)

    # With a unit diagonal, the shift that makes it positive definite has a scale of its own.
    cdef double entry
    for i in range(n):
        unit[i] = 1 / sqrt(hessian[i * n + i])
        if not 0 < unit[i] < 1e300:
            unit[i] = sqrt(curvature.diagonal[i])
        for j in range(i):
            entry = hessian[i * n + j] * unit[i] * unit[j]
            hessian[i * n + j] = clamp(entry, -2, 2) if isfinite(entry) else 0
        hessian[i * n + i] = 1
    cdef double shift = 1e-12
    while not factorize(n, curvature.factor, hessian, shift):
        shift *= 10
    factorize(n, curvature.factor, hessian, 3 * shift)

    cdef double* inverse = hessian  # row i becomes L⁻¹·eᵢ
    for i in range(n):
        fill(n, inverse + i * n, 0)
        inverse[i * n + i] = unit[i]
        solve_lower(n, inverse + i * n, curvature.factor, inverse + i * n)
        curvature.diagonal[i] = unit[i] * unit[i]
        for j in range(i + 1):
            entry = dot(n, inverse + i * n, inverse + j * n)
            curvature.matrix[i * n + j] = curvature.matrix[j * n + i] = entry
    curvature.is_sized = True
