"""Chooses, once per process, which build of the vector loops runs."""

import os
from importlib import import_module

cdef extern from *:
    """
    #ifdef HYBRIDCG_HAS_AVX2
    #define can_run_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #else
    #define can_run_avx2() 0
    #endif
    """
    bint can_run_avx2()


cdef str choose_instruction_set():
    available = ["avx2", "baseline"] if can_run_avx2() else ["baseline"]
    wanted = os.environ.get("HYBRIDCG_SIMD", "").lower() or available[0]
    if wanted not in available:
        raise ImportError(
            f"HYBRIDCG_SIMD is {wanted!r}, but this machine runs only: {', '.join(available)}"
        )
    return wanted


instruction_set = choose_instruction_set()


def load(name):
    """Import the build of module `name` that suits this processor."""
    return import_module(f"{name}_{instruction_set}")
