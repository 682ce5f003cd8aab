# The sampler's choices. Options have no mean, so each point inherits them from the better half of
# the last generation, and now and then takes any.

from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random
from hybridcg._core.base.ranking cimport Ranked
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.space cimport Space


cdef struct Heredity:
    const Space* space
    int64_t first  # of the choices in a point
    int64_t count
    double* parents  # a row of options for each
    int64_t parent_count
    double chance  # of taking any option


cdef void open_heredity(
    Heredity* heredity, Workspace* workspace, const Evaluator* evaluator, int64_t most_population
) noexcept nogil
# From one parent. `spread` is the sampler's.
cdef void start_heredity(Heredity* heredity, const double* mean, double spread) noexcept nogil
cdef void inherit_options(const Heredity* heredity, Random* random, double* point) noexcept nogil
# The first so many of the ranking. The mean gets the option that prevails among them.
cdef void choose_parents(
    Heredity* heredity, const double* points, const Ranked* ranking, int64_t count, double* mean
) noexcept nogil
