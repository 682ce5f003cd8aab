from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.checks cimport CHECKED, require
from hybridcg._core.base.cholesky cimport factorize, solve_lower
from hybridcg._core.base.numeric cimport clamp, square
from hybridcg._core.base.vectors cimport copy, dot, fill
from hybridcg._core.descent.differences.engine cimport (
    CENTRAL, Differences, is_noisy, least_step, noise_level,
)
from hybridcg._core.descent.models.curvature cimport Curvature
from hybridcg._core.descent.stepper cimport Stepper, margin, whole_fall
from hybridcg._core.evaluation.evaluator cimport evaluate, evaluate_several
from hybridcg._core.evaluation.space cimport forward_coordinate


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
        evaluate_several(stepper.evaluator, i, x, differences.probes, row, NULL)
        x[i] = original
        for j in range(i):
            row[j] = (row[j] - differences.values[i]) - (differences.values[j] - stepper.value)
            row[j] /= differences.probes[i].coordinate - x[i]
            row[j] /= differences.probes[j].coordinate - x[j]
        row[i] = differences.curvature[i]


# Of |f| and its fall. A step that changes f by more comes from a size that is far too great.
cdef double MOST_CHANGE = 1e-3
cdef double SHORTER = 1e-3
cdef int MOST_PROBES = 4


cdef double probe_gradient(Stepper* stepper, int64_t i, double* gradient) noexcept nogil:
    """Returns the step along the axis."""
    cdef Differences* differences = &stepper.differences
    cdef double* point = stepper.ray.x
    cdef double most = MOST_CHANGE * (fabs(stepper.value) + whole_fall(stepper)) + margin(stepper)
    cdef double change, step = differences.step[i]
    copy(stepper.evaluator.n, point, stepper.x)
    for _ in range(MOST_PROBES):
        point[i] = forward_coordinate(stepper.evaluator.space, i, stepper.x[i], step)
        change = fabs(evaluate(stepper.evaluator, point, gradient) - stepper.value)
        step *= SHORTER
        if not 0 < most < change or step < least_step(stepper.x[i]):
            break
        differences.typical[i] *= SHORTER
    return point[i] - stepper.x[i]


cdef void measure_from_gradients(Stepper* stepper, double* hessian) noexcept nogil:
    cdef int64_t i, j, n = stepper.evaluator.n
    cdef double* row
    cdef double step
    for i in range(n):
        row = hessian + i * n
        step = probe_gradient(stepper, i, row)
        for j in range(i + 1):
            row[j] = (row[j] - stepper.gradient[j]) / step
        stepper.is_convex &= row[i] > 0
        row[i] = fabs(row[i])


cdef double GREATEST_UNIT = 1e300  # beyond it the diagonal entry was as good as zero
cdef double MOST_COUPLING = 2  # on a unit diagonal; more is an error of measurement
cdef double FIRST_SHIFT = 1e-12  # on a unit diagonal; it grows tenfold until there is a factor
cdef double CLEAR_CURVATURE = 1e-4  # on a unit diagonal; above the error of the measurement
cdef double SHIFT_MARGIN = 3  # so that the factor is not on the edge of singular


cdef void measure_hessian(Stepper* stepper, Curvature* curvature) noexcept nogil:
    if CHECKED:
        require(curvature.matrix != NULL, "a measured Hessian needs a dense H")
        require(stepper.exact or stepper.differences.scheme == CENTRAL, "the axes were probed")
    cdef int64_t i, j, n = curvature.n
    cdef double* hessian = curvature.square
    cdef double* unit = curvature.product
    stepper.is_convex = not is_noisy(&stepper.differences) and (
        stepper.exact or stepper.differences.bends_up
    )
    if stepper.exact:
        measure_from_gradients(stepper, hessian)
    else:
        measure_from_values(stepper, hessian)

    # With a unit diagonal, the shift that makes it positive definite has a scale of its own.
    cdef double entry
    for i in range(n):
        unit[i] = 1 / sqrt(hessian[i * n + i])
        if not 0 < unit[i] < GREATEST_UNIT:
            unit[i] = sqrt(curvature.diagonal[i])
        for j in range(i):
            entry = hessian[i * n + j] * unit[i] * unit[j]
            hessian[i * n + j] = (
                clamp(entry, -MOST_COUPLING, MOST_COUPLING) if isfinite(entry) else 0
            )
        hessian[i * n + i] = 1
    cdef double shift = FIRST_SHIFT
    while not factorize(n, curvature.factor, hessian, shift):
        shift *= 10
    factorize(n, curvature.factor, hessian, SHIFT_MARGIN * shift)
    stepper.is_convex &= shift == FIRST_SHIFT

    cdef double* inverse = hessian  # row i becomes L⁻¹·eᵢ
    for i in range(n):
        fill(n, inverse + i * n, 0)
        inverse[i * n + i] = unit[i]
        solve_lower(n, inverse + i * n, curvature.factor, inverse + i * n)
        curvature.diagonal[i] = unit[i] * unit[i]
        for j in range(i + 1):
            entry = dot(n, inverse + i * n, inverse + j * n)
            curvature.matrix[i * n + j] = curvature.matrix[j * n + i] = entry
        entry = square(unit[i]) / curvature.matrix[i * n + i]  # of the curvature along the axis
        stepper.is_convex &= entry > CLEAR_CURVATURE and (
            stepper.exact or entry * square(stepper.differences.probes[i].coordinate - stepper.x[i])
            > n * noise_level(&stepper.differences) * square(unit[i])
        )
    curvature.is_sized = True
