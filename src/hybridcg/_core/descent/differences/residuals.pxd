# The Jacobian of the residuals: the given one, or differences with steps fitted to each column.

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.differences.engine cimport Columns, Differences
from hybridcg._core.evaluation.sample cimport Sample


cdef struct Jacobian:
    Differences* differences
    Columns columns  # a given one lies by rows, and one from differences by columns
    double* room  # for the latter
    double* lengths  # of the columns; 0 before they are known
    double accuracy  # relative, of a column


cdef void open_jacobian(
    Jacobian* jacobian, Workspace* workspace, Differences* differences
) noexcept nogil

# By differences, whether or not one is given.
cdef void estimate_jacobian(
    Jacobian* jacobian, double* x, const Sample* base, bint is_central
) noexcept nogil

# Uses the given one in these rows. Returns False if it is not finite.
cdef bint adopt_jacobian(Jacobian* jacobian, double* rows) noexcept nogil

# out += factor·J·move, and out = Jᵀ·vector.
cdef void add_image(
    const Jacobian* jacobian, double* out, double factor, const double* move
) noexcept nogil
cdef void pull_back(const Jacobian* jacobian, double* out, const double* vector) noexcept nogil
