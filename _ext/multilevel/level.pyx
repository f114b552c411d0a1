"""What the cycle shares with the kernels that it may be given."""

cimport cython


cdef class LevelVectors:
    """One caller's vectors on one level. A block's columns are interleaved."""


@cython.final
cdef class Steps:
    """The work on one chunk, for one width and one instruction set.

    smoother.pyx says what each step does.
    """
