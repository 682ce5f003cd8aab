from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint64_t

from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.rows cimport Row, add_scaled_row
from hybridcg._core.base.vectors cimport all_finite
from hybridcg._core.descent.interior.elements cimport Element, Elements, Member, place_in_triangle
from hybridcg._core.descent.interior.state cimport Interior, interior_of
from hybridcg._core.descent.samples cimport try_point
from hybridcg._core.descent.stepper cimport Stepper, unblocked
from hybridcg._core.evaluation.constraints cimport row_of
from hybridcg._core.evaluation.sample cimport rank_of

cdef enum:
    MOST_GROUPS = 40
    NO_GROUP = -1


cdef int group_variables(Stepper* stepper) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef const Member* member
    cdef uint64_t taken
    cdef int64_t i
    cdef int k, group, count = 0
    for i in range(stepper.evaluator.n):
        member, taken, group = state.elements.members[i], 0, 0
        if member == NULL:
            state.groups[i] = NO_GROUP
            continue
        while member != NULL:
            for k in range(member.element.count):
                if member.element.variables[k] < i:
                    taken |= <uint64_t> 1 << state.groups[member.element.variables[k]]
            member = member.next
        while taken >> group & 1:
            group += 1
        if group == MOST_GROUPS:
            return 0
        state.groups[i], count = group, max(count, group + 1)
    return count


cdef void read_column(Stepper* stepper, int64_t j, int column) noexcept nogil:
    """An entry off the diagonal is measured twice, and the later stands."""
    cdef Elements* elements = &interior_of(stepper).elements
    cdef const Element* element = elements.each + j
    cdef Row before = row_of(elements.constraints, stepper.linearization.rows, j)
    cdef Row after = row_of(elements.constraints, stepper.linearization.samples.trial.jacobian, j)
    cdef int64_t i = element.variables[column]
    cdef double move = (stepper.ray.x[i] - stepper.x[i]) / stepper.scale[i]
    cdef int k
    if move == 0 or not all_finite(after.count, after.entries):
        return
    for k in range(element.count):
        elements.change[element.variables[k]] = 0
    add_scaled_row(elements.change, 1, after)
    add_scaled_row(elements.change, -1, before)
    for k in range(element.count):
        i = element.variables[k]
        element.hessian[place_in_triangle(k, column)] = elements.change[i] * stepper.scale[i] / move


cdef double STEP = 1e-7  # in scales, or of the variable if that is larger


cdef void measure_elements(Stepper* stepper, int groups) noexcept nogil:
    cdef Interior* state = interior_of(stepper)
    cdef const Member* member
    cdef int64_t i, n = stepper.evaluator.n
    cdef int group
    for group in range(groups):
        for i in range(n):
            stepper.ray.x[i] = stepper.x[i]
            if state.groups[i] == group:
                stepper.ray.x[i] += unblocked(
                    stepper, i, STEP * larger(stepper.scale[i], fabs(stepper.x[i]))
                )
        try_point(&stepper.linearization.samples, stepper.ray.x)
        if rank_of(&stepper.linearization.samples.trial) == INFINITY:
            continue
        for i in range(n):
            member = state.elements.members[i] if state.groups[i] == group else NULL
            while member != NULL:
                read_column(stepper, member.element - state.elements.each, member.index)
                member = member.next
