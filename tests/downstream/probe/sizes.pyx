"""A consumer that uses only the leading fields, to be compiled against other struct sizes."""

from libc.string cimport memset

from hybridcg cimport capi

cdef enum:
    GUARD_BYTES = 128

cdef struct Guarded:
    capi.Options options
    unsigned char after_options[GUARD_BYTES]
    capi.Result result
    unsigned char after_result[GUARD_BYTES]

SIZES = (sizeof(capi.Options), sizeof(capi.Result))


def solve():
    """Return the result, x, and whether the bytes after both structs are untouched."""
    cdef Guarded guarded
    cdef double[2] x = [-1.2, 1]
    memset(&guarded, 255, sizeof(Guarded))  # read as options, these bytes are invalid
    capi._set_defaults(&guarded.options, sizeof(capi.Options))
    guarded.options.has_gradient = True
    capi.minimize_local(
        capi.find_problem("rosenbrock", 2), NULL, 2, x, x, &guarded.options, &guarded.result
    )
    guards = guarded.after_options[:GUARD_BYTES] + guarded.after_result[:GUARD_BYTES]
    return guarded.result, x, set(guards) == {255}
