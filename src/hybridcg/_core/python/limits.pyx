"""What the core takes, as Python sees it."""

from libc.stdint cimport int64_t
from libc.string cimport memset

from hybridcg._core.evaluation.task cimport MOST_CONCURRENCY, Task
from hybridcg._core.search.validation cimport (
    MOST_VARIABLES, OF_BOUNDS, OF_REGION, OF_START, Fault, check_variables, loss_name, rule_name,
)


cdef dict number_methods(bint is_global):
    cdef dict numbers = {}
    while rule_name(len(numbers), is_global) != NULL:
        numbers.setdefault(rule_name(len(numbers), is_global).decode(), len(numbers))
    return numbers


cdef dict number_losses():
    cdef dict numbers = {}
    while loss_name(len(numbers)) != NULL:
        numbers.setdefault(loss_name(len(numbers)).decode(), len(numbers))
    return numbers


GLOBAL_METHODS, LOCAL_METHODS, LOSSES = number_methods(True), number_methods(False), number_losses()
MAX_VARIABLES, MAX_CONCURRENCY = MOST_VARIABLES, MOST_CONCURRENCY


cdef int refuse(Fault fault, const Task* task, str start_name) except -1:
    if fault.text == NULL:
        return 0
    cdef int64_t i = fault.variable
    cdef list facts = []
    if fault.subjects & OF_START:
        facts.append(f"{start_name}[{i}] is {task.start[i]}")
    if fault.subjects & OF_REGION:
        facts.append(f"region[{i}] is ({task.region_lower[i]}, {task.region_upper[i]})")
    if fault.subjects & OF_BOUNDS and task.lower != NULL:
        facts.append(f"bounds[{i}] is ({task.lower[i]}, {task.upper[i]})")
    raise ValueError(" and ".join(facts) + (": " if facts else "") + fault.text.decode())


def check_region(region):
    """Of the shape (2, n), for those who need one before there is a solve."""
    cdef bytes ends = region.tobytes()
    cdef Task task
    memset(&task, 0, sizeof(Task))
    task.n, task.region_lower = region.shape[1], <const double*> <const char*> ends
    task.region_upper = task.region_lower + task.n
    refuse(check_variables(&task), &task, "")
