# Algorithm 1: nonlinear conjugate gradients with a Wolfe search, one iteration at a time.

from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.descent.lines.ray cimport Ray
from hybridcg._core.descent.lines.wolfe cimport WolfeSettings
from hybridcg._core.evaluation.gate cimport Evaluator, Probe
from hybridcg._core.evaluation.task cimport PublishedSettings, Rule, Settings


cdef struct Iterate:
    Evaluator* evaluator
    Random* random
    Rule rule
    PublishedSettings settings
    WolfeSettings wolfe
    Ray ray
    Probe* probes

    double* x
    double value
    double* gradient  # zero where a bound holds the variable
    double* previous_gradient
    double* direction

    int64_t period_age  # iterations since Δf was renewed
    double period_value  # f₀ of (24)
    double period_gain  # Δf of (24); infinite until the first M iterations are over


cdef void open_iterate(
    Iterate* iterate, Workspace* workspace, Evaluator* evaluator, Random* random,
    const Settings* settings,
) noexcept nogil

# Starts afresh from `iterate.x`. An infinite `value` means that it is not known.
cdef void restart_iterate(Iterate* iterate, double value) noexcept nogil

# Returns whether f fell. If it did not, it has restarted with a new gradient.
cdef bint take_step(Iterate* iterate) noexcept nogil

# Not in the paper, which has no gradient to doubt. False at once under differences.
cdef bint has_wrong_gradient(Iterate* iterate) noexcept nogil

# Renews Δf every M calls.
cdef void count_period(Iterate* iterate) noexcept nogil

# α of (47), shortened so that the move is at most `longest`.
cdef double model_step(const Iterate* iterate, double longest) noexcept nogil
