# The record of a run: each call's point and answer, in the order of arrival. A run is fixed by its
# seed and these answers, so replaying them brings a new run to the very state of the old one, at no
# evaluation.
#
# An entry is a row of 64-bit words: the number of the call, a hash of its point, and how many words
# follow. Those are what the objective gave (the value unless it is a fit, the outputs, and the
# derivatives that were asked for), then the linear constraints, the value, the point, and a
# checksum. Format 2 has only what the objective gave, so its points come to light only in a replay.
# A sparse row of derivatives is a marked length, its columns and its entries.
#
# Where answers are used as they come, the entries are replayed in their order, and the first word
# is the driver's own.

from libc.stdint cimport int64_t, uint64_t

from hybridcg._core.evaluation.broker cimport Broker
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.task cimport Hook, Objective

cdef enum:
    HEADER = 3  # words


cdef struct Journal:
    Broker* broker
    Ledger* ledger
    bint is_kept  # False if none is wanted, and once it has no more room
    uint64_t* words  # the keeper's
    int64_t length
    int64_t capacity
    # Moves the words to where there is room for so many, or returns False.
    bint (*grow)(void* keeper, int64_t length) noexcept nogil
    Hook on_entries  # after new ones; may be NULL
    void* keeper

    const uint64_t* pointless  # entries of format 2, to be replayed in place of the words; or NULL
    int64_t* places  # of the entries to be replayed, by their numbers; −1 where there is none
    int64_t place_count
    int64_t unreplayed
    bint has_news  # a call was made that is not among those
    Objective objective  # that `wrap_objective` has replaced
    int64_t calls  # through it


cdef uint64_t checksum_of(const uint64_t* entry) noexcept nogil
# Prepares to replay so many of the words. Returns False if they are no entries, or memory ran out.
cdef bint index_entries(Journal* journal, int64_t length) noexcept nogil
cdef void close_journal(Journal* journal) noexcept nogil
# Fills the sample from its entry, if there is one. An entry of another point ends the run, and
# stays unreplayed. Here x and the derivatives have all variables.
cdef bint replay(Journal* journal, int64_t number, const double* x, Sample* sample) noexcept nogil
# The same from this entry. Returns whether it is of that point.
cdef bint replay_entry(
    Journal* journal, const uint64_t* entry, const double* x, Sample* sample
) noexcept nogil
cdef void write_down(
    Journal* journal, int64_t number, const double* x, Sample* sample
) noexcept nogil
# Makes the broker's calls do both. A batch function must call `write_row` for each of its values,
# as soon as it has that.
cdef void wrap_objective(Journal* journal) noexcept nogil
cdef void write_row(Journal* journal, const double* value) noexcept nogil


cdef inline void announce_entries(Journal* journal) noexcept nogil:
    if journal.on_entries != NULL:
        journal.on_entries(journal.keeper)
