from libc.math cimport exp
from libc.stdint cimport int64_t

from hybridcg._core.base.ranking cimport Ranked, sort_ranking
from hybridcg._core.base.workspace cimport Workspace, reserve
from hybridcg._core.evaluation.task cimport Task


cdef void add_point(GivenNumbers* given, const Task* task, const double* x) noexcept nogil:
    cdef int64_t i
    for i in range(task.n):
        if task.is_log[i]:
            given.numbers[given.count] = Ranked(x[i], i)
            given.count += 1


cdef void list_given_numbers(
    GivenNumbers* given, Workspace* workspace, const Task* task
) noexcept nogil:
    cdef int64_t k, count = 0
    for k in range(task.n):
        count += task.is_log[k] != 0
    given.count = 0
    given.numbers = <Ranked*> reserve(workspace, count * (3 + task.known.count), sizeof(Ranked))
    if given.numbers == NULL:
        return
    add_point(given, task, task.lower)
    add_point(given, task, task.upper)
    if task.start != NULL:
        add_point(given, task, task.start)
    for k in range(task.known.count):
        add_point(given, task, task.known.points + k * task.n)
    sort_ranking(given.count, given.numbers)


cdef double number_at(const GivenNumbers* given, double coordinate) noexcept nogil:
    cdef double number = exp(coordinate)
    cdef int64_t k, first = 0, end = given.count
    while first < end:
        k = (first + end) // 2
        first, end = (k + 1, end) if given.numbers[k].value < number else (first, k)
    for k in range(max(first - 1, 0), min(first + 1, given.count)):
        if coordinate_of(given.numbers[k].value) == coordinate:
            return given.numbers[k].value
    return number
