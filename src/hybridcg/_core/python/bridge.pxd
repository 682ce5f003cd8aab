from hybridcg._core.base.native cimport NativeFunction
from hybridcg._core.python.keeper cimport Keeper
from hybridcg._core.python.objective cimport PythonObjective
from hybridcg._core.python.plan cimport Plan
from hybridcg._core.search.dispatcher cimport Dispatcher
from hybridcg._core.search.run cimport Run


cdef class Solve(Plan):
    cdef Run run
    cdef Dispatcher* dispatcher  # NULL unless a Driver has one
    cdef PythonObjective python  # also holds the error of a run on a compiled objective
    cdef NativeFunction native
    cdef object base  # the result whose best points the run starts from
    cdef object earlier_budgets
    cdef readonly Keeper keeper  # None unless a record is kept
    cdef list failed_points  # first ones, whose answers did not show the sizes of the outputs
    cdef object listener
    cdef readonly bint went_beyond_journal  # replayed all of it and went on; set by `close`
    cdef public object watchers  # each is called with this object, many times a second

    cdef int open_core(self, fun, jac, tuple args, batch, list nonlinear) except -1
    cdef int set_out(self, sizes) except -1
    cdef int seed(self, rng) except -1
    cdef int restore(self) except -1
    cdef int keep_journal(self, sizes) except -1
    cdef bint assume_sizes(self, sizes) except -1
    cdef object evaluations(self)
    cdef void dismiss_dispatcher(self) noexcept
    cdef object memory_error(self)
    cdef object take_error(self)
    cdef object end_without_memory(self)
    cdef tuple random_state(self)
    cdef tuple best(self)
    cdef object read_result(self)
    cdef object read_with_early_answers(self)
    cdef object copy_resumed(self)
    cdef int set_status(self, result, int status, bint success) except -1
