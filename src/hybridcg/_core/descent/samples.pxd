# The whole samples at a descent's point and at its latest trial, for a model that needs more of
# them than one number.

from libc.math cimport NAN

from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.evaluation.broker cimport Broker, open_jacobian_rows
from hybridcg._core.evaluation.evaluator cimport evaluate_sample
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.sample cimport Sample


cdef struct Samples:
    Evaluator* evaluator
    Sample here
    Sample trial
    bint trusts_given  # derivatives; if not, they are not asked for


cdef inline Sample new_sample(
    Workspace* workspace, const Evaluator* evaluator, bint with_gradient, bint with_jacobian
) noexcept nogil:
    cdef const Broker* broker = evaluator.broker
    cdef Sample sample = Sample(NAN, NULL, reserve_vector(workspace, broker.width), NULL, 0)
    if with_gradient:
        sample.gradient = reserve_vector(workspace, evaluator.n)
    if with_jacobian:
        sample.jacobian = open_jacobian_rows(broker, workspace, evaluator.n)
    return sample


cdef inline void open_samples(
    Samples* samples, Workspace* workspace, Evaluator* evaluator, bint with_gradient,
    bint with_jacobian,
) noexcept nogil:
    samples.evaluator, samples.trusts_given = evaluator, True
    samples.here = new_sample(workspace, evaluator, with_gradient, with_jacobian)
    samples.trial = new_sample(workspace, evaluator, with_gradient, with_jacobian)


cdef inline double try_values(Samples* samples, double* x) noexcept nogil:
    """Fills `trial` but for its derivatives, and returns what the gate gives for it."""
    cdef Sample asked = Sample(NAN, NULL, samples.trial.outputs, NULL, 0)
    cdef double value = evaluate_sample(samples.evaluator, x, &asked)
    samples.trial.value, samples.trial.violation = asked.value, asked.violation
    return value


cdef inline double try_point(Samples* samples, double* x) noexcept nogil:
    """The same with them, if they are trusted."""
    if samples.trusts_given:
        return evaluate_sample(samples.evaluator, x, &samples.trial)
    return try_values(samples, x)


cdef inline void accept_trial(Samples* samples) noexcept nogil:
    cdef Sample old = samples.here
    samples.here = samples.trial
    samples.trial = old
