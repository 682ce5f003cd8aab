# The Jacobian of the residuals: the given one, or differences with steps fitted to each column.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.differences.axes cimport Differences
from hybridcg._core.evaluation.gate cimport Evaluator, Probe


cdef struct Jacobian:
    Evaluator* evaluator
    const Differences* differences  # for the sizes of the variables
    int64_t count  # of residuals
    bint is_given
    # Entry (k, i) is at k·row_stride + i·column_stride: a given one lies by rows, and one from
    # differences by columns.
    double* entries
    int64_t row_stride
    int64_t column_stride
    double* lengths  # of the columns; 0 before they are known
    double accuracy  # relative, of a column

    double* columns
    Probe* probes
    double* values
    double* other_side


cdef void open_jacobian(
    Jacobian* jacobian, Workspace* workspace, Evaluator* evaluator, const Differences* differences
) noexcept nogil

# By differences, whether or not one is given.
cdef void estimate_jacobian(
    Jacobian* jacobian, double* x, const double* residuals, bint is_central
) noexcept nogil

# Uses the given one in these rows. Returns False if it is not finite.
cdef bint adopt_jacobian(Jacobian* jacobian, double* rows) noexcept nogil

# out += factor·J·move, and out = Jᵀ·vector.
cdef void add_image(
    const Jacobian* jacobian, double* out, double factor, const double* move
) noexcept nogil
cdef void pull_back(const Jacobian* jacobian, double* out, const double* vector) noexcept nogil
