"""What the processor can do."""

cdef extern from "machine.h":
    bint has_avx2()
    bint has_avx512()


def instruction_sets():
    """Beyond the baseline, under the names of setup.py's variants, fastest first."""
    return ["avx512"] * has_avx512() + ["avx2"] * has_avx2()
