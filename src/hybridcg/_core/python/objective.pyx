cimport numpy as cnp
from cpython.exc cimport PyErr_Fetch, PyErr_NormalizeException
from cpython.object cimport PyObject, PyObject_Call, PyObject_CallFunctionObjArgs
from cpython.ref cimport Py_XDECREF
from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from hybridcg._core.base.native cimport Function
from hybridcg._core.base.status cimport ERROR_RAISED, INTERRUPTED
from hybridcg._core.base.vectors cimport fill
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.journal cimport announce_entries, write_row
from hybridcg._core.evaluation.task cimport BatchFunction, Objective

from numpy import float64

from hybridcg._inputs.returns import FAILED, as_gradient, as_pair, as_value

cdef extern from "Python.h":
    Py_ssize_t reference_count "Py_REFCNT"(PyObject*)
    void* type_of "Py_TYPE"(PyObject*)
    PyObject* call_raw "PyObject_CallFunctionObjArgs"(PyObject*, ...)
    int set_traceback "PyException_SetTraceback"(PyObject*, PyObject*)
    double PyFloat_AsDouble(object)

cnp.import_array()

cdef object NUMPY_FLOAT = float64


cdef inline bint is_plain_vector(object array, int64_t n) noexcept:
    return (
        cnp.PyArray_CheckExact(array)
        and cnp.PyArray_NDIM(<cnp.ndarray> array) == 1
        and cnp.PyArray_DIM(<cnp.ndarray> array, 0) == n
        and cnp.PyArray_TYPE(<cnp.ndarray> array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY(<cnp.ndarray> array)
    )


cdef inline bint is_reusable(PyObject* array, int64_t n) noexcept:
    """The callee may keep, overwrite or reshape its array. It is used again only if nobody else
    can see it and it is still what it was."""
    return reference_count(array) == 1 and is_plain_vector(<object> array, n)


cdef const double* plain_numbers(object array, int64_t n) noexcept:
    return <double*> cnp.PyArray_DATA(<cnp.ndarray> array) if is_plain_vector(array, n) else NULL


cdef double read_value(object value) except? -1:
    if type(value) is NUMPY_FLOAT or type(value) is float:
        return PyFloat_AsDouble(value)
    return as_value(value)


cdef int read_gradient(object array, int64_t n, double* gradient) except -1:
    if not is_plain_vector(array, n):
        array = as_gradient(array, n)
    memcpy(gradient, cnp.PyArray_DATA(<cnp.ndarray> array), n * sizeof(double))
    return 0


cdef class PythonObjective:
    """`batch`, if given, takes an array with one point per row, and their `Arrivals`."""

    def __cinit__(self, fun, jac, tuple args, batch):
        self.fun, self.jac, self.args, self.batch = fun, jac, args, batch

    cdef Objective bind(self, Evaluator* evaluator):
        self.evaluator = evaluator
        # The core is declared nogil but runs with the GIL held, which saves taking it each call.
        cdef Objective objective = Objective(
            <Function> <void*> evaluate_one, NULL, NULL, NULL, <void*> self, self.jac is not None
        )
        if self.jac is None and len(self.args) == 0:
            objective.function = <Function> <void*> evaluate_plainly
        if self.batch is not None:
            objective.batch = <BatchFunction> <void*> evaluate_many
        return objective

    cdef void fail(self, object error) noexcept:
        if self.error is None:
            self.error = error
            self.evaluator.ledger.status = (
                INTERRUPTED if isinstance(error, KeyboardInterrupt) else ERROR_RAISED
            )

    cdef int read_row(self, answer, double* value, double* outputs) except -1:
        """Of a batch."""
        value[0] = read_value(as_pair(answer)[0] if self.jac is True else answer)
        return 0

    cdef object array_of(self, int64_t n, const double* x):
        cdef cnp.npy_intp length = n
        if not is_reusable(<PyObject*> self.point, n):
            self.point = cnp.PyArray_EMPTY(1, &length, cnp.NPY_DOUBLE, False)
        memcpy(cnp.PyArray_DATA(<cnp.ndarray> self.point), x, n * sizeof(double))
        return self.point

    cdef object call(self, object function, tuple args, int64_t n, const double* x):
        point = self.array_of(n, x)
        if len(args) == 0:
            return PyObject_CallFunctionObjArgs(function, <PyObject*> point, NULL)
        return PyObject_Call(function, (point,) + args, <object> NULL)


cdef double evaluate_one(int64_t n, const double* x, double* gradient, void* data) noexcept:
    cdef PythonObjective self = <PythonObjective> data
    cdef double value = NAN
    try:
        answer = self.call(self.fun, self.args, n, x)
        if self.jac is True:
            answer, slopes = as_pair(answer)
        value = read_value(answer)
        if gradient != NULL and isfinite(value):  # `jac` is not asked where f is undefined
            if self.jac is not True:
                slopes = self.call(self.jac, self.args, n, x)
            read_gradient(slopes, n, gradient)
    except BaseException as error:
        self.fail(error)
    return value


cdef double settle_answer(PythonObjective self, PyObject* answer) noexcept:
    """Read, and release, an answer that is not a float."""
    try:
        return read_value(<object> answer)
    except BaseException as error:
        self.fail(error)
    finally:
        Py_XDECREF(answer)
    return NAN


cdef double settle_error(PythonObjective self) noexcept:
    cdef PyObject* kind
    cdef PyObject* error
    cdef PyObject* traceback
    PyErr_Fetch(&kind, &error, &traceback)
    PyErr_NormalizeException(&kind, &error, &traceback)
    if traceback != NULL:
        set_traceback(error, traceback)
    self.fail(<object> error)
    Py_XDECREF(kind)
    Py_XDECREF(error)
    Py_XDECREF(traceback)
    return NAN


cdef double evaluate_plainly(int64_t n, const double* x, double* gradient, void* data) noexcept:
    # The common case, on borrowed references: under the stable ABI each count of a reference is
    # a function call, and a `try` is several.
    cdef PyObject* point = <PyObject*> (<PythonObjective> data).point
    if not is_reusable(point, n):
        return evaluate_one(n, x, gradient, data)
    memcpy(cnp.PyArray_DATA(<cnp.ndarray> point), x, n * sizeof(double))
    cdef PyObject* answer = call_raw(<PyObject*> (<PythonObjective> data).fun, point, NULL)
    if answer == NULL:
        return settle_error(<PythonObjective> data)
    if type_of(answer) != <void*> NUMPY_FLOAT and type_of(answer) != <void*> float:
        return settle_answer(<PythonObjective> data, answer)
    cdef double value = PyFloat_AsDouble(<object> answer)
    Py_XDECREF(answer)
    return value


cdef class Arrivals:
    """The answers to a batch, which are read and written down as they come."""

    cdef PythonObjective python
    cdef double* values
    cdef double* outputs
    cdef bint* was_called
    cdef int64_t count  # 0 once the batch is over

    def __call__(self, int64_t first, answers):
        cdef PythonObjective python = self.python
        cdef int64_t k
        cdef double* row
        for k, answer in zip(range(first, self.count), answers):
            self.values[k], self.was_called[k] = NAN, True
            row = self.outputs + k * python.width if self.outputs != NULL else NULL
            fill(python.width, row, NAN)
            try:
                if answer is not FAILED:
                    python.read_row(answer, self.values + k, row)
                    if python.journal != NULL:
                        write_row(python.journal, self.values + k)
            except BaseException as error:
                python.fail(error)
        if python.journal != NULL:
            announce_entries(python.journal)


cdef void evaluate_many(
    int64_t n, int64_t count, const double* points, double* values, double* outputs,
    bint* was_called, void* data,
) noexcept:
    cdef PythonObjective self = <PythonObjective> data
    cdef cnp.npy_intp[2] shape = [count, n]
    cdef Arrivals arrivals = None
    try:
        arrivals = Arrivals()
        arrivals.python, arrivals.values, arrivals.outputs = self, values, outputs
        arrivals.was_called, arrivals.count = was_called, count
        rows = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, False)
        memcpy(cnp.PyArray_DATA(<cnp.ndarray> rows), points, count * n * sizeof(double))
        self.batch(rows, arrivals)
    except BaseException as error:  # what has come in may hold the best point
        self.fail(error)
    if arrivals is not None:  # a traceback may keep it
        arrivals.python, arrivals.count = None, 0
