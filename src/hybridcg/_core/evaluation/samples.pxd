# The gate for problems with constraints, residuals or whole numbers. `evaluate` and its kin come
# here by themselves; a model that needs more than a rank calls these directly.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.gate cimport Annex, Evaluator, Probe
from hybridcg._core.evaluation.sample cimport Sample

cdef void open_annex(Evaluator* evaluator, Workspace* workspace, int64_t max_evals) noexcept nogil
# With the constraints and the memo of another.
cdef void share_annex(Evaluator* evaluator, Workspace* workspace, const Annex* other) noexcept nogil

# Fills the arrays that the sample has, and returns its rank. Moves x as `evaluate` does.
cdef double evaluate_sample(Evaluator* evaluator, double* x, Sample* sample) noexcept nogil

cdef double evaluate_merit(Evaluator* evaluator, double* x, double* gradient) noexcept nogil

# Of the rows of `points`, or, given `probes`, of those around the one point. Given `outputs`, which
# gets a row for each, the values are those of f itself, and NaN where no call was made.
cdef void evaluate_several(
    Evaluator* evaluator, int64_t count, double* points, Probe* probes, double* values,
    double* outputs,
) noexcept nogil

# Enters what the objective gave at a point with all variables in the ledger, but not in the memo.
cdef double enter_answer(Evaluator* evaluator, const double* full_x, Sample* sample) noexcept nogil
# Ranks a sample again after the tolerances have changed, and returns that rank.
cdef double reconsider(Evaluator* evaluator, const double* x, Sample* sample) noexcept nogil

# Call after changing the units of the constraints.
cdef void rerank_best(Evaluator* evaluator) noexcept nogil
