from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.vectors cimport add_scaled, dot
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.evaluation.evaluator cimport evaluate, evaluate_step
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.space cimport is_blocked, project


cdef double value_along(void* data, double step) noexcept nogil:
    cdef Ray* ray = <Ray*> data
    ray.step = step
    ray.value = evaluate_step(
        ray.evaluator, ray.x, ray.origin, step, ray.direction,
        ray.gradient if ray.with_gradient else NULL,
    )
    return ray.value


cdef double slope_from_gradient(void* data) noexcept nogil:
    cdef Ray* ray = <Ray*> data
    if ray.step < ray.line.kink:
        return dot(ray.evaluator.n, ray.gradient, ray.direction)
    cdef double slope = 0
    cdef int64_t i
    for i in range(ray.evaluator.n):
        if not is_blocked(ray.evaluator.space, i, ray.x[i], ray.direction[i]):
            slope += ray.gradient[i] * ray.direction[i]
    return slope


cdef double slope_from_difference(void* data) noexcept nogil:
    cdef Ray* ray = <Ray*> data
    cdef int64_t n = ray.evaluator.n
    cdef double extra = ray.difference_length / sqrt(dot(n, ray.direction, ray.direction))
    # With no gradient to hold, its array serves as the probe.
    add_scaled(n, ray.gradient, ray.x, extra, ray.direction)
    return (evaluate(ray.evaluator, ray.gradient, NULL) - ray.value) / extra


cdef void open_ray(Ray* ray, Workspace* workspace, Evaluator* evaluator) noexcept nogil:
    ray.evaluator = evaluator
    ray.x = reserve_vector(workspace, evaluator.n)
    ray.gradient = reserve_vector(workspace, evaluator.n)
    ray.line.value = value_along
    ray.line.data, ray.line.slope_jumps = ray, False


cdef double OVERSHOOT = 1e-12  # relative; of the step to the first bound


cdef bint aim_ray(
    Ray* ray, const double* origin, double* direction, bint with_gradient
) noexcept nogil:
    cdef Evaluator* evaluator = ray.evaluator
    ray.origin, ray.direction, ray.step = origin, direction, NAN
    ray.with_gradient = ray.line.slope_is_free = with_gradient
    ray.line.slope = slope_from_gradient if with_gradient else slope_from_difference
    ray.line.kink = INFINITY
    if evaluator.space.lower == NULL:
        return False
    cdef bint changed = False
    cdef double room, kink = INFINITY
    cdef const double* bounds[2]
    cdef int64_t i
    bounds[:] = [evaluator.space.lower, evaluator.space.upper]
    for i in range(evaluator.n):
        room = bounds[direction[i] > 0][i] - origin[i]  # a branch would be mispredicted
        if fabs(room) < kink * fabs(direction[i]):
            if room == 0:
                direction[i] = 0
                changed = True
            else:
                kink = room / direction[i]
    ray.line.kink = kink * (1 + OVERSHOOT)  # so that rounding cannot leave the step short
    return changed


cdef void settle_ray(Ray* ray, double step, double value) noexcept nogil:
    if step == ray.step:
        return
    if ray.with_gradient:
        value_along(ray, step)
        return
    add_scaled(ray.evaluator.n, ray.x, ray.origin, step, ray.direction)
    project(ray.evaluator.space, ray.evaluator.n, ray.x)
    ray.step, ray.value = step, value
