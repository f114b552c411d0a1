"""The dense kernels of a factor, for one instruction set."""

cimport cython


@cython.final
cdef class Kernels:
    """fronts.pyx and substitution.pyx fill it in, and say what each does."""
