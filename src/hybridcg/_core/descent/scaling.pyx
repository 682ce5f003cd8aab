from libc.float cimport DBL_MIN
from libc.math cimport fabs, log, pow, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, smaller
from hybridcg._core.base.rows cimport Row, column_of
from hybridcg._core.base.vectors cimport copy, fill
from hybridcg._core.descent.differences.engine cimport Differences
from hybridcg._core.descent.stepper cimport Stepper, box_width
from hybridcg._core.evaluation.constraints cimport Constraints, row_of
from hybridcg._core.evaluation.gate cimport is_constrained, is_penalized

cdef enum:
    MOST_SAMPLED_VARIABLES = 1000


cdef void discount_offsets(
    Differences* differences, const double* x, const double* scale
) noexcept nogil:
    """The rounding of x grows with |x| and the neglected term with the scale, so the best step
    goes with their geometric mean."""
    cdef double ratio = 0
    cdef int64_t i
    for i in range(differences.evaluator.n):
        if scale[i] >= fabs(x[i]):
            ratio = 1
            break
        ratio = larger(ratio, scale[i] / fabs(x[i]))
    differences.own_part = sqrt(ratio)


cdef double TYPICAL_PART = 0.01  # of its scale: the size of a variable that happens to be near zero


cdef void size_by_widths(
    Differences* differences, const double* x, const double* width
) noexcept nogil:
    cdef int64_t i
    for i in range(differences.evaluator.n):
        differences.typical[i] = TYPICAL_PART * width[i]
    discount_offsets(differences, x, width)


cdef void scale_by_widths(Stepper* stepper, const double* width) noexcept nogil:
    copy(stepper.evaluator.n, stepper.scale, width)
    size_by_widths(&stepper.differences, stepper.x, width)


cdef void narrow_scales(Stepper* stepper, double factor) noexcept nogil:
    cdef double* typical = stepper.differences.typical
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        stepper.scale[i] *= factor
        typical[i] = smaller(typical[i], stepper.scale[i])
    discount_offsets(&stepper.differences, stepper.x, stepper.scale)


cdef double LEAST_SIZE = 1e-150  # a smaller start is taken for zero, since its square underflows


cdef void size_by_start(Stepper* stepper) noexcept nogil:
    cdef double size, largest = 0
    cdef int64_t i
    stepper.differences.own_part = 1
    for i in range(stepper.evaluator.n):
        size = fabs(stepper.x[i])
        size = size if size > LEAST_SIZE else 1
        stepper.differences.typical[i] = smaller(size, box_width(stepper, i))
        largest = larger(largest, stepper.differences.typical[i])
    if is_constrained(stepper.evaluator):  # whose models need scales to differentiate
        fill(stepper.evaluator.n, stepper.scale, largest)


# Of the logarithms of the sizes and the slopes, about their means in each row.
cdef struct Regression:
    double count
    double squares
    double products


cdef void add_slopes(Regression* sums, const double* sizes, Row row) noexcept nogil:
    cdef double count = 0, sum_size = 0, sum_slope = 0, size, slope
    cdef int64_t k = 0
    while k < row.count:
        if row.entries[k] != 0:
            size, slope = log(sizes[column_of(row, k)]), log(fabs(row.entries[k]))
            count += 1
            sum_size += size
            sum_slope += slope
            sums.squares += size * size
            sums.products += size * slope
        k += 1 + row.count // MOST_SAMPLED_VARIABLES
    if count > 0:
        sums.count += count if count > 1 else 0
        sums.squares -= sum_size * sum_size / count
        sums.products -= sum_size * sum_slope / count


cdef double LEAST_SPREAD = 1e-6  # of the logarithms of the sizes; below it they are all equal
cdef double CHANCE_EXPONENT = 0.5  # twice the exponent that counts for nothing; 0.75 counts in full


cdef double evidence_of_units(const Stepper* stepper) noexcept nogil:
    """From 0 to 1: how far the sizes of the start are the units of the variables.

    If they are, large variables have small derivatives, in inverse proportion. If a variable is
    small by chance, its derivative is no larger for it. Only those of one function can be compared.
    """
    cdef const Constraints* constraints = stepper.evaluator.constraints
    cdef const double* sizes = stepper.differences.typical
    cdef Regression sums = Regression(0, 0, 0)
    cdef int64_t j, n = stepper.evaluator.n
    if is_penalized(stepper.evaluator):
        add_slopes(&sums, sizes, Row(n, NULL, stepper.linearization.gradient))
        for j in range(constraints.count):
            add_slopes(&sums, sizes, row_of(constraints, stepper.linearization.rows, j))
    else:
        add_slopes(&sums, sizes, Row(n, NULL, stepper.gradient))
    if not sums.squares > LEAST_SPREAD:
        return sums.count == 0
    cdef double exponent = -sums.products / sums.squares
    # Sizes within about tenfold of each other fall in line by chance as often as not.
    return clamp(2 * exponent - CHANCE_EXPONENT, 0, 1) * clamp(sums.squares / sums.count - 1, 0, 1)


cdef void scale_by_start(Stepper* stepper) noexcept nogil:
    cdef double* typical = stepper.differences.typical
    cdef double largest = 0, exponent = evidence_of_units(stepper)
    cdef int64_t i, n = stepper.evaluator.n
    for i in range(n):
        largest = larger(largest, typical[i])
    for i in range(n):
        stepper.scale[i] = largest * pow(typical[i] / largest, exponent) if exponent else largest
        stepper.scale[i] = smaller(stepper.scale[i], box_width(stepper, i))
        typical[i] = larger(typical[i], TYPICAL_PART * stepper.scale[i])


cdef double MOST_WAY = 30  # in scales


cdef bint widen_scales(Stepper* stepper) noexcept nogil:
    cdef int64_t i, n = stepper.evaluator.n
    cdef bint has_outgrown = False
    for i in range(n):
        has_outgrown |= fabs(stepper.x[i] - stepper.start[i]) > MOST_WAY * stepper.scale[i]
    if has_outgrown:
        for i in range(n):
            stepper.scale[i] = larger(stepper.scale[i], fabs(stepper.x[i] - stepper.start[i]))
    return has_outgrown


cdef double STIFFENING = 10  # of the variable on which f depends most


cdef void stiffen_objective(Stepper* stepper) noexcept nogil:
    cdef const double* gradient = stepper.linearization.gradient
    cdef double steepest = DBL_MIN
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        steepest = larger(steepest, fabs(gradient[i] * stepper.scale[i]))
    for i in range(stepper.evaluator.n):
        stepper.scale[i] /= larger(STIFFENING * fabs(gradient[i] * stepper.scale[i]) / steepest, 1)
