"""What the build knows about OpenMP."""

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define DUALKOSZ_OPENMP 1
    #else
    #define DUALKOSZ_OPENMP 0
    #define omp_get_max_threads() 1
    #endif
    """
    bint DUALKOSZ_OPENMP
    int omp_get_max_threads()

ENABLED = DUALKOSZ_OPENMP


def max_threads():
    """OpenMP's own thread count, which follows OMP_NUM_THREADS."""
    return omp_get_max_threads()
