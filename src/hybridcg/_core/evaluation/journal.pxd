# What the objective answered, call by call. A run is fixed by its seed and these answers, so
# replaying them brings a new run to the very state of the old one, at no evaluation.
#
# A record is a row of 64-bit words: the number of the call, a hash of its point, how many numbers
# follow, and then the value, the outputs and the derivatives that were asked for.

from libc.stdint cimport int64_t, uint64_t

from hybridcg._core.evaluation.broker cimport Broker
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.task cimport Objective


cdef struct Journal:
    Broker* broker
    Ledger* ledger
    bint is_kept  # False if none is wanted, and once it has grown too long
    uint64_t* words
    int64_t length
    int64_t capacity
    int64_t* places  # in `words`, of the old records by their numbers; −1 where there is none
    int64_t place_count
    int64_t unreplayed  # old records
    bint has_news  # a call was made that is not in them
    Objective objective  # that `wrap_objective` has replaced
    int64_t calls  # through it


# Starts from the words of an earlier run. Returns False if they are not such, or memory ran out.
cdef bint open_journal(
    Journal* journal, Broker* broker, Ledger* ledger, const uint64_t* words, int64_t length
) noexcept nogil
cdef void close_journal(Journal* journal) noexcept nogil
# Fills the sample from its record, if there is one. A record of another point ends the run, and
# stays unreplayed. Here x and the derivatives have all variables.
cdef bint replay(Journal* journal, int64_t number, const double* x, Sample* sample) noexcept nogil
cdef void write_down(
    Journal* journal, int64_t number, const double* x, Sample* sample
) noexcept nogil
# Makes the broker's calls do both.
cdef void wrap_objective(Journal* journal) noexcept nogil
