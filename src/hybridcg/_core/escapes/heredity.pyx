from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger
from hybridcg._core.base.random cimport Random, index_below, uniform
from hybridcg._core.base.ranking cimport Ranked
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.space cimport count_options, fitted

cdef double CHANCE_IN_SPREADS = 5  # a first generation that covers the region tries all alike
cdef double CHANGES = 0.15  # in a later point; more would blur the ranking


cdef void open_heredity(
    Heredity* heredity, Workspace* workspace, const Evaluator* evaluator, int64_t most_population
) noexcept nogil:
    heredity.space, heredity.first = evaluator.space, min(evaluator.n, evaluator.space.ordered)
    heredity.count = evaluator.n - heredity.first
    heredity.parents = reserve_vector(workspace, most_population * heredity.count)


cdef void start_heredity(Heredity* heredity, const double* mean, double spread) noexcept nogil:
    cdef int64_t i
    heredity.parent_count = 1
    heredity.chance = larger(CHANCE_IN_SPREADS * spread, CHANGES / max(heredity.count, 1))
    for i in range(heredity.count):
        heredity.parents[i] = fitted(heredity.space, heredity.first + i, mean[heredity.first + i])


cdef void inherit_options(const Heredity* heredity, Random* random, double* point) noexcept nogil:
    cdef int64_t i, k
    for k in range(heredity.count):
        i = heredity.first + k
        if uniform(random) < heredity.chance:
            point[i] = index_below(random, count_options(heredity.space, i))
            point[i] += heredity.space.lower[i]
        else:
            point[i] = heredity.parents[
                index_below(random, heredity.parent_count) * heredity.count + k
            ]


cdef double prevailing_option(const Heredity* heredity, int64_t k) noexcept nogil:
    """By Boyer and Moore's vote, which without a majority favours the last to vote: the best."""
    cdef double option, leader = 0
    cdef int64_t parent, lead = 0
    for parent in range(heredity.parent_count - 1, -1, -1):
        option = heredity.parents[parent * heredity.count + k]
        leader = option if lead == 0 else leader
        lead += 1 if option == leader else -1
    return leader


cdef void choose_parents(
    Heredity* heredity, const double* points, const Ranked* ranking, int64_t count, double* mean
) noexcept nogil:
    cdef int64_t k, n = heredity.first + heredity.count
    if heredity.count == 0:
        return
    heredity.parent_count, heredity.chance = count, CHANGES / heredity.count
    for k in range(count):
        copy(
            heredity.count, heredity.parents + k * heredity.count,
            points + ranking[k].index * n + heredity.first,
        )
    for k in range(heredity.count):
        mean[heredity.first + k] = prevailing_option(heredity, k)
