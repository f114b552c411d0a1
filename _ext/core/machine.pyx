"""What the build knows about threads and the processor."""

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define DUALKOSZ_OPENMP 1
    #else
    #define DUALKOSZ_OPENMP 0
    #define omp_get_max_threads() 1
    #endif
    #if defined(__GNUC__) && defined(__x86_64__)
    #define has_avx2() \\
        (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #else
    #define has_avx2() 0
    #endif
    """
    bint DUALKOSZ_OPENMP
    bint has_avx2()
    int omp_get_max_threads()

OPENMP = DUALKOSZ_OPENMP
HAS_AVX2 = has_avx2()


def max_threads():
    """OpenMP's own thread count, which follows OMP_NUM_THREADS."""
    return omp_get_max_threads()
