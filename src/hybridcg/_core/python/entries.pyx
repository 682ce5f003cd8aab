"""Reads and makes entries, for the record and its file. journal.pxd has their form."""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from hybridcg._core.evaluation.journal cimport HEADER, checksum_of
from hybridcg._core.python.readout cimport data_of, new_array

import numpy as np

cnp.import_array()

HEADER_WORDS = HEADER


def find_entries(words):
    """The places at which whole entries begin, and then the place at which the last ends."""
    words = np.ascontiguousarray(words, np.uint64)
    cdef const uint64_t* first = <const uint64_t*> data_of(words)
    cdef int64_t count = 0, place = 0, length = len(words)
    places = new_array(1, length // (HEADER + 1) + 1, 0, cnp.NPY_INT64)
    cdef int64_t* found = <int64_t*> data_of(places)
    cdef uint64_t size
    while length - place > HEADER:
        size = first[place + 2]
        if not 0 < size <= <uint64_t> (length - place - HEADER) or (
            first[place + HEADER + size - 1] != checksum_of(first + place)
        ):
            break
        found[count] = place
        count += 1
        place += HEADER + size
    found[count] = place
    return places[:count + 1].copy()


def make_entry(uint64_t number, bytes content):
    """Its second word is the length of the content, which is padded to whole words."""
    cdef int64_t size = (len(content) + 7) // 8 + 1
    words = np.zeros(HEADER + size, np.uint64)
    cdef uint64_t* entry = <uint64_t*> data_of(words)
    entry[0], entry[1], entry[2] = number, len(content), size
    memcpy(entry + HEADER, <const char*> content, len(content))
    entry[HEADER + size - 1] = checksum_of(entry)
    return words
