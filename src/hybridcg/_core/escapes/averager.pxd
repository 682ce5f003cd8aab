# A run of the sampler in noise. Some points of each generation are evaluated twice. Where noise
# decides their ranks, the population grows, the spread is kept wide enough for f to show, and the
# means of the generations are averaged.

from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.escapes.sampler cimport Sampler
from hybridcg._core.escapes.shortcut cimport Shortcut
from hybridcg._core.evaluation.gate cimport Evaluator


cdef struct Averager:
    Sampler sampler
    Shortcut shortcut
    bint has_shortcut
    double first_population
    double widest  # extent
    double confusion  # of the ranks, smoothed: 0 without noise, and 1 in noise alone
    double* x  # its best guess at the minimum
    double averaged  # the evaluations behind that; 0 until noise has mattered
    bint has_met_wall  # a point that is infeasible, or where f is undefined; x may be one too
    double* inside  # the best point of the last generation that had another kind
    bint has_ended


cdef void open_averager(
    Averager* averager, Workspace* workspace, Evaluator* evaluator, Random* random
) noexcept nogil
cdef void start_averager(
    Averager* averager, const double* mean, const double* scale, double spread, double widest,
    int64_t population,
) noexcept nogil
# One generation, with at most `room` evaluations. Returns False if there is too little for one.
cdef bint advance_averager(Averager* averager, int64_t room) noexcept nogil
# Whether a wider generation lies clearly above `level`, as it does in a bowl but not on a slope or
# a plain. If not, the run stays that wide. `noise` is the deviation of one draw.
cdef bint sees_bowl(Averager* averager, double level, double noise, int64_t room) noexcept nogil
