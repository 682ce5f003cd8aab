# The random stream of one solve: Blackman and Vigna's xoshiro256++.

from libc.math cimport exp, log
from libc.stdint cimport int64_t, uint64_t


cdef struct Random:
    uint64_t state[4]


# Gives the state that the first four raw draws of numpy.random.default_rng(seed) would.
cdef void seed_random(Random* random, uint64_t seed) noexcept nogil
cdef void fill_normal(Random* random, int64_t count, double* out) noexcept nogil


cdef inline uint64_t rotate_left(uint64_t bits, int places) noexcept nogil:
    return (bits << places) | (bits >> ((64 - places) & 63))


cdef inline uint64_t next_bits(Random* random) noexcept nogil:
    cdef uint64_t* state = random.state
    cdef uint64_t bits = rotate_left(state[0] + state[3], 23) + state[0]
    cdef uint64_t shifted = state[1] << 17
    state[2] ^= state[0]
    state[3] ^= state[1]
    state[1] ^= state[2]
    state[0] ^= state[3]
    state[2] ^= shifted
    state[3] = rotate_left(state[3], 45)
    return bits


cdef inline double uniform(Random* random) noexcept nogil:
    """Strictly between 0 and 1."""
    return (<int64_t> (next_bits(random) >> 12) + 0.5) * (1.0 / 4503599627370496.0)


cdef inline double uniform_between(Random* random, double low, double high) noexcept nogil:
    return low + (high - low) * uniform(random)


cdef inline double log_uniform(Random* random, double low, double high) noexcept nogil:
    return low * exp(log(high / low) * uniform(random))


cdef inline int64_t index_below(Random* random, int64_t count) noexcept nogil:
    return <int64_t> (uniform(random) * count)


cdef inline double random_sign(Random* random) noexcept nogil:
    return 1 if next_bits(random) >> 63 else -1
