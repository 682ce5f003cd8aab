from hybridcg._core.evaluation.task cimport Task
from hybridcg._core.search.validation cimport Fault


# Raises ValueError if there is a fault, with the numbers that it is about.
cdef int refuse(Fault fault, const Task* task, str start_name) except -1
