# The state of the one gate to the objective; evaluator.pxd has its interface.

from libc.stdint cimport int64_t

from hybridcg._core.base.rows cimport Rows
from hybridcg._core.evaluation.broker cimport Broker
from hybridcg._core.evaluation.constraints cimport Constraints, violation_of
from hybridcg._core.evaluation.history cimport fall_to
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.memo cimport Memo
from hybridcg._core.evaluation.merit cimport Merit
from hybridcg._core.evaluation.sample cimport INFEASIBLE_RANK, Sample
from hybridcg._core.evaluation.space cimport Space


cdef struct Evaluator:
    Space* space
    Ledger* ledger
    Ledger* overall  # the run's; the other may be a lane's, which knows only of its own turn
    int64_t concurrency
    bint is_unordered
    Broker* broker
    Constraints* constraints  # all lanes share them, and the memo
    Memo* memo  # NULL for a scalar of continuous variables
    int64_t refusals  # requests in a row that made no call

    # A descent has a gate of its own, which differs in these.
    int64_t n  # the variables that the method sees
    double* point  # room for those, followed by the whole numbers that are held; NULL if none are
    Merit* merit  # what the method gets in place of the rank; NULL without constraints
    # Adds the rows that grouped differences give; NULL unless the constraints `are_grouped`.
    void (*complete_jacobian)(void* groups, const double* x, Sample* sample) noexcept nogil
    void* groups

    double* outputs  # scratch, as are the next two
    Rows* jacobian
    double* ends


# The point x with one coordinate replaced.
cdef struct Probe:
    int64_t index
    double coordinate


# The lowest point that a method has seen, by the values that it gets.
cdef struct Incumbent:
    const double* x
    double value
    double fall  # from the start: a size for f that no offset changes


# What a method may ask of the problem.


cdef inline bint is_constrained(const Evaluator* evaluator) noexcept nogil:
    return evaluator.constraints.count > 0


cdef inline bint constraints_bind(const Evaluator* evaluator) noexcept nogil:
    """Until they do, a method should act as if there were none."""
    return evaluator.constraints.bind


cdef inline bint is_infeasible(const Evaluator* evaluator, double rank) noexcept nogil:
    return is_constrained(evaluator) and rank >= INFEASIBLE_RANK


cdef inline bint has_whole_numbers(const Evaluator* evaluator) noexcept nogil:
    return evaluator.space.continuous < evaluator.space.n


cdef inline bint is_concurrent(const Evaluator* evaluator) noexcept nogil:
    return evaluator.concurrency > 1


cdef inline bint is_penalized(const Evaluator* evaluator) noexcept nogil:
    """Whether the method gets the augmented Lagrangian."""
    return evaluator.merit != NULL and evaluator.merit.is_on


cdef inline bint hides_repeat(const Evaluator* evaluator) noexcept nogil:
    """Whether the last two merits differed only by the constraints. A rounded f shows so."""
    return is_penalized(evaluator) and evaluator.merit.repeats


cdef inline bint has_gradient(const Evaluator* evaluator) noexcept nogil:
    """Whether every derivative that a descent needs is given."""
    return evaluator.broker.objective.has_gradient and (
        evaluator.constraints.have_jacobians or not constraints_bind(evaluator)
    )


cdef inline Incumbent incumbent_of(const Evaluator* evaluator) noexcept nogil:
    cdef const Ledger* ledger = evaluator.ledger
    cdef const Merit* merit = evaluator.merit
    if is_penalized(evaluator):
        return Incumbent(merit.lowest_x, merit.lowest, merit.highest - merit.lowest)
    return Incumbent(ledger.best_x, ledger.best_value, fall_to(&ledger.history, ledger.best_value))


cdef inline double* constraint_values(const Evaluator* evaluator, double* outputs) noexcept nogil:
    return outputs + evaluator.broker.outputs.residual_count


cdef inline void find_violation(const Evaluator* evaluator, Sample* sample) noexcept nogil:
    if is_constrained(evaluator):
        sample.violation = violation_of(
            evaluator.constraints, constraint_values(evaluator, sample.outputs)
        )


cdef inline int64_t in_whole_rounds(const Evaluator* evaluator, int64_t count) noexcept nogil:
    """As many evaluations or more, for no more waiting."""
    return count + (evaluator.concurrency - count % evaluator.concurrency) % evaluator.concurrency
