# Lets a quadratic steer the sampler, as far as it foretold the order of the last generation: the
# mean moves to its minimum, and the covariance takes the shape of its inverse Hessian. The sampler
# then needs a few generations for what would take it a hundred.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.escapes.sampler cimport Sampler
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.surrogate.quadratic cimport Quadratic


cdef struct Shortcut:
    Quadratic model
    double* minimum
    double* predictions
    int64_t pause  # generations until the next fit
    int64_t failures  # fits in a row that were not trusted


cdef bint suits_shortcut(const Evaluator* evaluator) noexcept nogil
cdef void open_shortcut(
    Shortcut* shortcut, Workspace* workspace, const Sampler* sampler
) noexcept nogil
cdef void start_shortcut(Shortcut* shortcut) noexcept nogil
# In place of `sample_generation`.
cdef bint sample_with_shortcut(Shortcut* shortcut, Sampler* sampler) noexcept nogil
