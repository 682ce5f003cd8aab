# Points that were paid for before the run. They are answered from memory, they may be the best, and
# the lowest at distinct places give a search its first starts.

from libc.stdint cimport int64_t

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.region cimport Region
from hybridcg._core.evaluation.task cimport Known

cdef enum:
    MOST_LEADS = 96  # what the pool of restarts holds beside one turn's own samples


# The lowest known points, each far from the others.
cdef struct Leads:
    int64_t count
    double* points  # with the free variables, lowest first
    double* ranks
    bint* is_searched  # other known points crowd round it, as they do where a descent has been


# Those outside the bounds, off the whole numbers or against a kept constraint are passed over.
# Returns the best of the others, or NULL if none is defined. `region` is NULL for a local run.
cdef const double* enter_known(
    const Known* known, Evaluator* evaluator, const Region* region, Workspace* workspace,
    Leads* leads,
) noexcept nogil
