# Seconds on a clock that never runs backwards.

cdef extern from *:
    """
    #ifdef _WIN32
    #include <windows.h>
    static inline double hybridcg_now(void) {
        LARGE_INTEGER ticks, rate;
        QueryPerformanceCounter(&ticks);
        QueryPerformanceFrequency(&rate);
        return (double) ticks.QuadPart / (double) rate.QuadPart;
    }
    #else
    #include <time.h>
    static inline double hybridcg_now(void) {
        struct timespec moment;
        clock_gettime(CLOCK_MONOTONIC, &moment);
        return moment.tv_sec + 1e-9 * moment.tv_nsec;
    }
    #endif
    """
    double now "hybridcg_now"() noexcept nogil
