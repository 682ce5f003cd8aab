"""Seeding and normal deviates.

An integer seed is expanded here as NumPy's SeedSequence and PCG64 expand it. A seed then means the
same run from C and from Python, and a small solve does not pay for building a Generator.
"""

from libc.math cimport copysign, exp, fabs, log, sqrt
from libc.stdint cimport int64_t, uint32_t, uint64_t


cdef struct Wide:  # an unsigned 128-bit integer
    uint64_t high
    uint64_t low


cdef inline uint32_t hash_word(uint32_t word, uint32_t* key, uint32_t multiplier) noexcept nogil:
    word ^= key[0]
    key[0] *= multiplier
    word *= key[0]
    return word ^ (word >> 16)


cdef void expand_seed(uint64_t seed, uint64_t* words) noexcept nogil:
    cdef uint32_t[4] pool = [<uint32_t> seed, <uint32_t> (seed >> 32), 0, 0]
    cdef uint32_t key = 0x43b0d7e5U, mixed
    cdef int source, target
    for target in range(4):
        pool[target] = hash_word(pool[target], &key, 0x931e8875U)
    for source in range(4):
        for target in range(4):
            if source != target:
                mixed = 0x4973f715U * hash_word(pool[source], &key, 0x931e8875U)
                mixed = 0xca01f9ddU * pool[target] - mixed
                pool[target] = mixed ^ (mixed >> 16)
    key = 0x8b51f9ddU
    for target in range(4):
        words[target] = hash_word(pool[2 * target % 4], &key, 0x58f38dedU)
        words[target] |= <uint64_t> hash_word(pool[(2 * target + 1) % 4], &key, 0x58f38dedU) << 32


cdef inline Wide add(Wide a, Wide b) noexcept nogil:
    cdef uint64_t low = a.low + b.low
    return Wide(a.high + b.high + (low < a.low), low)


cdef inline Wide advance(Wide state, Wide increment) noexcept nogil:
    cdef Wide factor = Wide(0x2360ed051fc65da4ULL, 0x4385df649fccf645ULL)
    cdef uint64_t a = state.low >> 32, b = <uint32_t> state.low
    cdef uint64_t c = factor.low >> 32, d = <uint32_t> factor.low
    cdef uint64_t middle = a * d + (b * d >> 32)
    cdef uint64_t carry = a * c + (middle >> 32) + (b * c + <uint32_t> middle >> 32)
    return add(
        Wide(carry + state.high * factor.low + state.low * factor.high, state.low * factor.low),
        increment,
    )


cdef void seed_random(Random* random, uint64_t seed) noexcept nogil:
    cdef uint64_t[4] words
    expand_seed(seed, words)
    cdef Wide increment = Wide(words[2] << 1 | words[3] >> 63, words[3] << 1 | 1)
    cdef Wide state = advance(add(increment, Wide(words[0], words[1])), increment)
    cdef int i
    for i in range(4):
        state = advance(state, increment)
        random.state[i] = rotate_left(state.high ^ state.low, (64 - (state.high >> 58)) & 63)


# Marsaglia and Tsang's ziggurat: layers of equal area under the bell curve, the lowest with the
# tail. `edges` has their half-widths, and is not changed after import.
cdef enum:
    LAYERS = 128

cdef double TAIL_START = 3.442619855899
cdef double LAYER_AREA = 9.91256303526217e-3
cdef double[LAYERS + 1] edges


cdef inline double bell(double x) noexcept nogil:
    return exp(-0.5 * x * x)


cdef void build_layers() noexcept nogil:
    cdef int k
    edges[0], edges[1], edges[LAYERS] = LAYER_AREA / bell(TAIL_START), TAIL_START, 0
    for k in range(2, LAYERS):
        edges[k] = sqrt(-2 * log(LAYER_AREA / edges[k - 1] + bell(edges[k - 1])))


build_layers()


cdef double draw_tail(Random* random) noexcept nogil:
    cdef double beyond
    while True:
        beyond = -log(uniform(random)) / TAIL_START
        if -2 * log(uniform(random)) > beyond * beyond:
            return TAIL_START + beyond


cdef inline double draw_normal(Random* random) noexcept nogil:
    cdef uint64_t bits
    cdef int layer
    cdef double x
    while True:
        bits = next_bits(random)
        layer = bits % LAYERS
        x = (<int64_t> (bits >> 11) * (1.0 / 4503599627370496.0) - 1) * edges[layer]
        if fabs(x) < edges[layer + 1]:
            return x
        if layer == 0:
            return copysign(draw_tail(random), x)
        if uniform_between(random, bell(edges[layer]), bell(edges[layer + 1])) < bell(x):
            return x


cdef void fill_normal(Random* random, int64_t count, double* out) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        out[i] = draw_normal(random)
