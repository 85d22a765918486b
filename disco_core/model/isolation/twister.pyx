"""Seeds a Mersenne Twister in place. The libraries' own ways take longer than a short replication does."""

from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

cdef enum:
    WORDS = 624


cdef class Twister:
    """The state of a generator that outlives this object: its 624 words, and its position among them."""

    cdef uint32_t* words
    cdef int* position

    def __init__(self, size_t words_address, size_t position_address):
        self.words, self.position = <uint32_t*>words_address, <int*>position_address

    def fill(self, bytes key):
        """Sets the whole state from 32 bytes, with four interleaved SplitMix64 sequences."""
        cdef uint64_t lanes[4]
        cdef uint64_t mixed
        cdef int at
        assert len(key) == sizeof(lanes)
        memcpy(lanes, <char*>key, sizeof(lanes))
        for at in range(WORDS // 2):
            lanes[at & 3] += 0x9E3779B97F4A7C15ULL
            mixed = lanes[at & 3]
            mixed = (mixed ^ (mixed >> 30)) * 0xBF58476D1CE4E5B9ULL
            mixed = (mixed ^ (mixed >> 27)) * 0x94D049BB133111EBULL
            mixed ^= mixed >> 31
            self.words[2 * at], self.words[2 * at + 1] = <uint32_t>mixed, <uint32_t>(mixed >> 32)
        self.position[0] = WORDS

    def mark(self):
        """Something that any draw changes."""
        return self.position[0], self.words[0]
