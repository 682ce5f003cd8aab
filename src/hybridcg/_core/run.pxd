# Everything that one solve owns. Its parts point at each other, so it must not be moved.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from hybridcg._core.archive cimport Archive
from hybridcg._core.evaluator cimport Evaluator
from hybridcg._core.random cimport Random
from hybridcg._core.region cimport Region
from hybridcg._core.task cimport Settings
from hybridcg._core.workspace cimport Workspace


cdef struct Run:
    Settings settings
    Workspace workspace
    Evaluator evaluator
    Random random
    double* start  # the free variables; NULL lets a global search choose
    Region region  # global runs only
    Archive archive  # global runs only


cdef inline double size_at_start(const Run* run, int64_t i) noexcept nogil:
    return fabs(run.start[i]) if run.start[i] != 0 else 1
