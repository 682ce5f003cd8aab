# Moves among whole numbers that keep the counts. Under a linear equality no single step is
# feasible, so a step is followed by others, at no evaluation, until the rows are met again.

from libc.stdint cimport int64_t

from hybridcg._core.base.random cimport Random
from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.space cimport Space
from hybridcg._core.evaluation.task cimport Linear


cdef struct Term:
    int64_t row
    int64_t variable  # among the free ones
    double entry  # in the row's greatest
    Term* next  # of the same variable


# Of the linear constraints that have no continuous variable.
cdef struct Exchanges:
    const Space* space
    Random* random
    int64_t count  # of those; 0 unless one is an equality
    int64_t* starts
    Term* terms
    Term** columns
    double* lower  # less the terms in fixed variables, as is the next
    double* upper
    double* moves  # short vectors of whole numbers that change no equality, a row for each
    int64_t move_count
    double* values  # scratch, as is the next
    double* point


cdef void open_exchanges(
    Exchanges* exchanges, Workspace* workspace, const Space* space, const Linear* linear,
    Random* random,
) noexcept nogil

# Moves variables in which x still equals `origin`, each at most once, and returns whether the rows
# are met. `origin` is not x.
cdef bint restore_counts(Exchanges* exchanges, double* x, const double* origin) noexcept nogil

# Adds a few of the `moves` to x. Returns False, and leaves x, if it finds none within the bounds.
cdef bint move_along_equalities(Exchanges* exchanges, double* x) noexcept nogil
