from libc.math cimport fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.vectors cimport exceeds
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.descent.differences.axes cimport open_differences
from hybridcg._core.descent.lines.ray cimport open_ray
from hybridcg._core.evaluation.evaluator cimport Evaluator


cdef void open_stepper(Stepper* stepper, Workspace* workspace, Evaluator* evaluator) noexcept nogil:
    cdef int64_t n = evaluator.n
    stepper.evaluator = evaluator
    open_differences(&stepper.differences, workspace, evaluator, reserve_vector(workspace, n))
    open_ray(&stepper.ray, workspace, evaluator)
    stepper.scale = reserve_vector(workspace, n)
    stepper.x = reserve_vector(workspace, n)
    stepper.gradient = reserve_vector(workspace, n)
    stepper.direction = reserve_vector(workspace, n)


cdef double direction_length(const Stepper* stepper) noexcept nogil:
    cdef double length = 0
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        if fabs(stepper.direction[i]) > length * stepper.scale[i]:
            length = fabs(stepper.direction[i]) / stepper.scale[i]
    return length


cdef double NEGLIGIBLE_MOVE = 1e-11  # relative to x; the digits beyond are rounding of the gradient
cdef double VANISHED = 1e-12  # of a variable's typical size


cdef bint step_is_negligible(const Stepper* stepper) noexcept nogil:
    cdef double move, size
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        move, size = fabs(stepper.direction[i]), fabs(stepper.x[i])
        # A variable that tends to zero has no last digit; it is done after shrinking twelve places.
        if (
            move > NEGLIGIBLE_MOVE * size
            and move + size > VANISHED * stepper.differences.typical[i]
        ):
            return False
    return True


cdef bint gradient_is_within(const Stepper* stepper, double tolerance) noexcept nogil:
    if tolerance < 0:
        return False
    if stepper.evaluator.space.lower == NULL:
        return not exceeds(stepper.evaluator.n, stepper.gradient, tolerance)
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        if fabs(stepper.gradient[i]) > tolerance and not is_held(stepper, i):
            return False
    return True
