"""The measure of noise follows the idea of Hansen, Niederberger, Guzzella and Koumoutsakos (2009):
how far a point moves in the ranking when it is evaluated again."""

from libc.math cimport exp, pow
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport clamp, larger, smaller
from hybridcg._core.base.random cimport Random
from hybridcg._core.base.vectors cimport all_finite, copy
from hybridcg._core.base.workspace cimport Workspace, reserve_vector
from hybridcg._core.escapes.sampler cimport (
    Sampler, draw_generation, open_sampler, resize_population, sample_generation, start_sampler,
)
from hybridcg._core.escapes.shortcut cimport (
    open_shortcut, sample_with_shortcut, start_shortcut, suits_shortcut,
)
from hybridcg._core.evaluation.evaluator cimport running
from hybridcg._core.evaluation.gate cimport Evaluator, in_whole_rounds
from hybridcg._core.evaluation.sample cimport INFEASIBLE_RANK

cdef enum:
    LEAST_POPULATION = 6  # with room for a pair of twins
    MOST_POPULATION = 4096
    MOST_POPULATION_NUMBERS = 1048576
    POINTS_PER_TWIN = 12


cdef void open_averager(
    Averager* averager, Workspace* workspace, Evaluator* evaluator, Random* random
) noexcept nogil:
    open_sampler(
        &averager.sampler, workspace, evaluator, random,
        clamp_count(MOST_POPULATION_NUMBERS // evaluator.n, LEAST_POPULATION, MOST_POPULATION),
    )
    averager.has_shortcut = suits_shortcut(evaluator)
    if averager.has_shortcut:
        open_shortcut(&averager.shortcut, workspace, &averager.sampler)
    averager.x = reserve_vector(workspace, evaluator.n)
    averager.inside = reserve_vector(workspace, evaluator.n)


cdef inline int64_t clamp_count(int64_t count, int64_t least, int64_t most) noexcept nogil:
    return max(least, min(count, most))


cdef void start_averager(
    Averager* averager, const double* mean, const double* scale, double spread, double widest,
    int64_t population,
) noexcept nogil:
    start_sampler(&averager.sampler, mean, scale, spread, population)
    start_shortcut(&averager.shortcut)
    copy(averager.sampler.evaluator.n, averager.x, averager.sampler.mean)
    copy(averager.sampler.evaluator.n, averager.inside, averager.x)
    averager.first_population, averager.widest, averager.has_met_wall = population, widest, False
    averager.confusion, averager.averaged, averager.has_ended = 0, 0, False


cdef double TWINS_REMEMBERED = 8  # pairs; one says little


cdef void measure_confusion(Averager* averager) noexcept nogil:
    # In noise alone, a third of the other values lie between those of two twins.
    cdef const Sampler* sampler = &averager.sampler
    cdef const double* values = sampler.values
    cdef int64_t j, k, between = 0, first = sampler.population - sampler.twins
    cdef double low, high
    for j in range(sampler.twins):
        low = smaller(values[1 + j], values[first + j])
        high = larger(values[1 + j], values[first + j])
        for k in range(sampler.population):
            between += low < values[k] < high
    cdef double seen = 3.0 * between / (sampler.twins * (sampler.population - 2))
    averager.confusion += (
        (seen - averager.confusion) * sampler.twins / (sampler.twins + TWINS_REMEMBERED)
    )


# A small population needs a clear signal, with which it travels fast. A large one sees a fainter,
# and so can stay nearer the minimum, where a lopsided basin misleads it less.
cdef double FIRST_CONFUSION = 0.3  # that the first population is held at
cdef double CLARITY_EXPONENT = 0.4  # the rest, up to 1, falls with this power of the population
cdef double TROUBLED = 0.25  # a confusion from which on averaging helps
cdef double WIDENING = 1  # of the spread's logarithm in a generation, for each unit of excess
cdef double GENERATIONS_EACH = 40  # in noise, before the population is e times as large
cdef double RECENCY = 3  # the average is of about the last such part of the time in noise
cdef double FORGETTING = 0.8  # in a generation that noise did not trouble


cdef void respond_to_noise(Averager* averager) noexcept nogil:
    cdef Sampler* sampler = &averager.sampler
    cdef double growth = sampler.population / averager.first_population, excess
    cdef double allowed = 1 - (1 - FIRST_CONFUSION) * pow(larger(growth, 1), -CLARITY_EXPONENT)
    if averager.confusion > TROUBLED:
        averager.averaged += sampler.population
        sampler.last_gain = sampler.generation  # no draw can tell whether it gains
        excess = larger(0, averager.confusion - allowed)
        sampler.spread *= smaller(exp(WIDENING * excess), averager.widest / sampler.extent)
    else:
        averager.averaged *= FORGETTING
    cdef double weight = smaller(1, RECENCY * sampler.population / (averager.averaged + 1))
    cdef int64_t i
    for i in range(sampler.evaluator.n):
        if i == sampler.heredity.first:  # options have no average
            weight = 1
        averager.x[i] += weight * (sampler.mean[i] - averager.x[i])


cdef void note_walls(Averager* averager) noexcept nogil:
    cdef const Sampler* sampler = &averager.sampler
    cdef int64_t n = sampler.evaluator.n
    averager.has_met_wall |= sampler.ranking[sampler.population - 1].value >= INFEASIBLE_RANK
    if sampler.ranking[0].value < INFEASIBLE_RANK:
        copy(n, averager.inside, sampler.points + sampler.ranking[0].index * n)


cdef bint advance_averager(Averager* averager, int64_t room) noexcept nogil:
    cdef Sampler* sampler = &averager.sampler
    cdef double wanted = larger(averager.first_population, averager.averaged / GENERATIONS_EACH)
    cdef int64_t population = in_whole_rounds(sampler.evaluator, <int64_t> wanted)
    if room < LEAST_POPULATION:
        return False
    resize_population(sampler, clamp_count(population, LEAST_POPULATION, room))
    sampler.twins = max(1, sampler.population // POINTS_PER_TWIN)
    averager.has_ended = not (
        sample_with_shortcut(&averager.shortcut, sampler) if averager.has_shortcut
        else sample_generation(sampler)
    )
    if running(sampler.evaluator) and all_finite(sampler.evaluator.n, sampler.mean):
        note_walls(averager)
        measure_confusion(averager)
        respond_to_noise(averager)
    return True


cdef double WIDER = 8  # a rise of a twentieth of the noise is then three times the noise
cdef int BOWL_POINTS = 24  # the lowest quarter of so many is seldom above the mean by chance


cdef bint sees_bowl(Averager* averager, double level, double noise, int64_t room) noexcept nogil:
    cdef Sampler* sampler = &averager.sampler
    cdef double spread = sampler.spread
    if room < BOWL_POINTS:
        return False
    resize_population(sampler, BOWL_POINTS)
    sampler.twins = 0
    sampler.spread *= clamp(averager.widest / sampler.extent, 1, WIDER)
    draw_generation(sampler, NULL)
    if sampler.ranking[sampler.population // 4].value <= level + noise:
        return False
    sampler.spread = spread
    return True
