# Pre- and postconditions. They stand under `if CHECKED:`, so only a debug build pays for them.

cdef extern from *:
    """
    #include <stdio.h>
    #include <stdlib.h>
    static inline void hybridcg_require(int holds, const char* condition) {
        if (!holds) {
            fprintf(stderr, "hybridcg: internal check failed: %s\\n", condition);
            abort();
        }
    }
    """
    const bint CHECKED "HYBRIDCG_CHECKED"
    void require "hybridcg_require"(bint holds, const char* condition) noexcept nogil
