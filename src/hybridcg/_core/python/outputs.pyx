cimport numpy as cnp
from cpython.ref cimport Py_DECREF

from libc.math cimport NAN, isfinite
from libc.stdint cimport int64_t

from hybridcg._core.base.native cimport NativeFunction
from hybridcg._core.base.rows cimport (
    Row, Rows, add_dense_rows, add_empty_rows, add_row, clear_rows, make_room,
)
from hybridcg._core.base.vectors cimport all_finite, copy, fill
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.task cimport Measure, Objective, Outputs, Sparsity, VectorFunction
from hybridcg._core.python.objective cimport (
    PythonObjective, plain_numbers, read_gradient, read_value,
)

import numpy as np

from hybridcg._inputs.returns import as_jacobian, as_pair, as_vector
from hybridcg._inputs.sparsity import check_rows, stack_sparsities

cnp.import_array()


cdef inline void* data_of(array) noexcept:
    return NULL if array is None else cnp.PyArray_DATA(<cnp.ndarray> array)


cdef int read_vector(answer, int64_t count, double* out, int which) except -1:
    """`which` is the number of a constraint, or −1 for the residuals."""
    if plain_numbers(answer, count) == NULL:
        if count == 1 and isinstance(answer, float):
            out[0] = answer
            return 0
        answer = as_vector(answer, which, count)
    copy(count, out, <double*> data_of(answer))
    return 0


cdef int append_matrix(Rows* rows, matrix) except -1:
    """As `as_jacobian` gives it."""
    cdef double* entries
    if cnp.PyArray_Check(matrix):
        entries = add_dense_rows(rows, len(matrix))
        if entries == NULL:
            raise MemoryError(f"no memory for a dense Jacobian of the shape {matrix.shape}")
        copy(len(matrix) * rows.n, entries, <double*> data_of(matrix))
        return 0
    cdef const int64_t* starts = <int64_t*> data_of(matrix.starts)
    cdef const int64_t* columns = <int64_t*> data_of(matrix.columns)
    cdef int64_t j
    entries = <double*> data_of(matrix.entries)
    make_room(rows, starts[len(matrix.starts) - 1], True)  # at once, not by doubling
    for j in range(len(matrix.starts) - 1):
        if add_row(
            rows, Row(starts[j + 1] - starts[j], columns + starts[j], entries + starts[j])
        ) == NULL:
            raise MemoryError(f"no memory for a Jacobian of {len(matrix.entries):,} entries")
    return 0


cdef Sparsity sparsity_of(pattern):
    return Sparsity(<int64_t*> data_of(pattern.starts), <int64_t*> data_of(pattern.columns))


cdef class PythonOutputs(PythonObjective):
    def prepare(self, bint is_fit, list constraints, call_all, sparsity):
        """Each constraint is (fun, jac or None, args, its number, a function from its length to
        its limits, whether it has an equality, its sparsity). `sparsity` is the residuals'."""
        self.sparsity = sparsity
        self.is_fit, self.constraints, self.call_all = is_fit, constraints, call_all
        if isinstance(self.fun, NativeFunction) and call_all is None and not callable(self.jac):
            self.native = self.fun

    cdef Objective bind(self, Evaluator* evaluator):
        cdef Objective objective = PythonObjective.bind(self, evaluator)
        objective.vector = <VectorFunction> <void*> fill_sample
        objective.measure = <Measure> <void*> measure_outputs
        return objective

    cdef object answers_at(self, int64_t n, const double* x):
        if self.call_all is not None:
            return self.call(self.call_all, (), n, x)
        cdef list answers = [self.call(self.fun, self.args, n, x) if self.native is None else None]
        for constraint in self.constraints:
            # Two functions may return one array, filled anew.
            if cnp.PyArray_Check(answers[len(answers) - 1]):
                answers.append(answers.pop().copy())
            answers.append(self.call(constraint[0], constraint[2], n, x))
        return answers

    cdef bint assume_sizes(self, sizes) except -1:
        """Those of an earlier run, if they can be this problem's. They save the first call."""
        count, lengths = sizes
        if (count > 0) != self.is_fit or len(lengths) != len(self.constraints) or (
            count < 0 or min(lengths, default=0) < 0
        ):
            return False
        self.residual_count, self.sizes = count, lengths
        return True

    cdef int read_sizes(self, answers) except -1:
        if self.is_fit:
            self.residual_count = len(
                as_vector(as_pair(answers[0])[0] if self.jac is True else answers[0], -1, None)
            )
        self.sizes = [
            len(as_vector(answer, each[3], None))
            for each, answer in zip(self.constraints, answers[1:])
        ]
        return 0

    cdef int check_declared_sizes(self, answers) except -1:
        """Raises what `describe` would have, of the sizes that these answers have."""
        declared, self.has_declared_sizes = (self.residual_count, self.sizes), False
        try:
            self.read_sizes(answers)
            if self.sparsity is not None:
                check_rows(self.sparsity, self.residual_count, -1)
            for each, size in zip(self.constraints, self.sizes):
                each.limits(size)
                if each.sparsity is not None:
                    check_rows(each.sparsity, size, each.number)
        finally:
            self.residual_count, self.sizes = declared
        return 0

    cdef int describe(self, Outputs* outputs) except -1:
        cdef int64_t count = sum(self.sizes), first = 0
        if count > 0:
            self.arrays = np.empty(count), np.empty(count), np.empty(count, bool)
            lower, upper, has_jacobian = self.arrays
            for each, size in zip(self.constraints, self.sizes):
                rows = slice(first, first + size)
                lower[rows], upper[rows] = each[4](size)
                has_jacobian[rows] = each[1] is not None
                first += size
            outputs.lower, outputs.upper = <double*> data_of(lower), <double*> data_of(upper)
            outputs.has_jacobian = <unsigned char*> data_of(has_jacobian)
        if self.sparsity is not None:
            check_rows(self.sparsity, self.residual_count, -1)
            outputs.residual_sparsity = sparsity_of(self.sparsity)
        if any([each[6] is not None for each in self.constraints]):
            self.stacked_sparsity = stack_sparsities(self.constraints, self.sizes)
        if self.stacked_sparsity is not None:
            outputs.constraint_sparsity = sparsity_of(self.stacked_sparsity)
        outputs.residual_count, outputs.nonlinear_count = self.residual_count, count
        self.width = self.residual_count + count + outputs.linear.count
        return 0

    cdef int read_row(self, answers, double* value, double* outputs) except -1:
        if self.has_declared_sizes:
            self.check_declared_sizes(answers)
        answer = answers[0]
        if self.native is None:
            answer = as_pair(answer)[0] if self.jac is True else answer
            if self.is_fit:
                read_vector(answer, self.residual_count, outputs, -1)
            else:
                value[0] = read_value(answer)
        outputs += self.residual_count
        cdef int64_t k, size
        for k in range(len(self.constraints)):
            size = self.sizes[k]
            read_vector(answers[k + 1], size, outputs, self.constraints[k][3])
            outputs += size
        return 0

    cdef int read_derivatives(self, answer, int64_t n, const double* x, Sample* sample) except -1:
        """None is asked for where its function is undefined."""
        cdef Rows* rows = sample.jacobian
        cdef double* values = sample.outputs + self.residual_count
        cdef int64_t size = self.residual_count
        cdef bint is_defined = isfinite(sample.value)
        if self.is_fit:
            is_defined = all_finite(size, sample.outputs)
        if self.jac is not None and self.native is None and is_defined and (
            rows != NULL if self.is_fit else sample.gradient != NULL
        ):
            if self.jac is True:
                answer = as_pair(answer)[1]
            else:
                answer = self.call(self.jac, self.args, n, x)
            if self.is_fit:
                append_matrix(rows, as_jacobian(answer, -1, size, n))
            else:
                read_gradient(answer, n, sample.gradient)
        if rows == NULL:
            return 0
        if self.jac is not None and not is_defined:
            add_empty_rows(rows, size)
        for each, size in zip(self.constraints, self.sizes):
            if each[1] is not None and all_finite(size, values):
                answer = self.call(each[1], each[2], n, x)
                append_matrix(rows, as_jacobian(answer, each[3], size, n))
            else:
                add_empty_rows(rows, size)
            values += size
        return 0


cdef bint measure_outputs(int64_t n, const double* x, Outputs* outputs, void* data) noexcept:
    cdef PythonOutputs self = <PythonOutputs> data
    try:
        if self.sizes is None:
            self.first_answers = self.answers_at(n, x)
            self.read_sizes(self.first_answers)
        self.describe(outputs)
        return True
    except BaseException as error:
        self.sizes = self.first_answers = None
        self.fail(error)
    return False


cdef void fill_sample(int64_t n, const double* x, Sample* sample, void* data) noexcept:
    cdef PythonOutputs self = <PythonOutputs> data
    cdef bint is_read = False
    cdef void* swallowed
    if sample.jacobian != NULL:
        clear_rows(sample.jacobian, n)
    try:
        answers, self.first_answers = self.first_answers, None
        if answers is None:
            answers = self.answers_at(n, x)
        if self.native is not None:
            sample.value = self.native.function(n, x, sample.gradient, self.native.data)
            swallowed = self.native.take_error() if self.native.take_error != NULL else NULL
            if swallowed != NULL:
                self.fail(<object> swallowed)
                Py_DECREF(<object> swallowed)
        self.read_row(answers, &sample.value, sample.outputs)
        is_read = True
        if sample.gradient != NULL or sample.jacobian != NULL:
            self.read_derivatives(answers[0], n, x, sample)
    except BaseException as error:
        self.fail(error)
        if not is_read:
            fill(self.width, sample.outputs, NAN)
