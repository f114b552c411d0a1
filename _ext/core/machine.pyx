"""What the processor can do."""

cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__)
    #define has_avx2() \\
        (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #define has_avx512() \\
        (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl"))
    #else
    #define has_avx2() 0
    #define has_avx512() 0
    #endif
    """
    bint has_avx2()
    bint has_avx512()


def instruction_sets():
    """Beyond the baseline, under the names of setup.py's variants, fastest first."""
    return ["avx512"] * has_avx512() + ["avx2"] * has_avx2()
