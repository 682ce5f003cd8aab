from hybridcg._core.base.native cimport NativeFunction
from hybridcg._core.evaluation.task cimport Settings, Task
from hybridcg._core.python.objective cimport PythonObjective
from hybridcg._core.search.dispatcher cimport Dispatcher
from hybridcg._core.search.run cimport Run


cdef class Solve:
    cdef Run run
    cdef Task task
    cdef Settings settings
    cdef Dispatcher* dispatcher  # NULL unless a Driver has one
    cdef PythonObjective python  # also holds the error of a run on a compiled objective
    cdef NativeFunction native
    cdef tuple arrays
    cdef object asks_to_stop
    cdef object watchers
    cdef object listener
    cdef object outputs  # (is a fit, the nonlinear constraints), or None

    cdef void dismiss_dispatcher(self) noexcept
    cdef object memory_error(self)
    cdef object take_error(self)
