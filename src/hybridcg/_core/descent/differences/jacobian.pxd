# The derivatives of f and of the constraints at one point: the given ones, and differences for the
# rest. Every probe serves all of them.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.differences.axes cimport Differences
from hybridcg._core.evaluation.gate cimport Evaluator, Probe, constraint_values
from hybridcg._core.evaluation.sample cimport Sample


cdef struct Linearization:
    Evaluator* evaluator
    const Differences* differences  # for the sizes of the variables
    Sample here  # its arrays are the linearization's own, as are those of the next
    Sample trial
    double* gradient
    double* rows  # one for each nonlinear constraint, then for each linear one if they are wanted
    bint is_central
    bint trusts_given
    # After central differences: the greatest change of a slope across its step, in sizes, and
    # whether some variable could not be probed.
    double jump
    double* row_jumps
    bint is_blind

    Probe* probes
    double* values
    double* outputs


cdef void open_linearization(
    Linearization* linearization, Workspace* workspace, Evaluator* evaluator,
    const Differences* differences, bint with_linear_rows,
) noexcept nogil

# Fills `trial`, with the given derivatives if they are trusted, and returns its rank.
cdef double try_point(Linearization* linearization, double* x) noexcept nogil

# Makes `trial` the sample `here`.
cdef void accept_trial(Linearization* linearization) noexcept nogil

# At x, which is that of `here` or, if `base` is given, so near it that it serves as well.
cdef void linearize(Linearization* linearization, double* x, const Sample* base) noexcept nogil

cdef bint needs_differences(const Linearization* linearization) noexcept nogil

# Writes the coefficients of a linear constraint, for the variables that the evaluator has.
cdef void expand_linear_row(const Evaluator* evaluator, int64_t row, double* out) noexcept nogil


cdef inline double* values_of(
    const Linearization* linearization, const Sample* sample
) noexcept nogil:
    return constraint_values(linearization.evaluator, sample.outputs)
