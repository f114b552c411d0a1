"""Memory for our own middling arrays, kept and used again.

The first touch of a page costs more than the work that is then done on it, and the C
library hands freed pages back. So such arrays come from one slab. NumPy allocates it,
and asks for huge pages. What has been touched of it stays until the process ends.

The gaps are read and changed only in critical sections, which call no Python code.
Under the GIL those cost nothing. Without it they lock, but never across a fork.
"""

cimport cython
from cpython.buffer cimport PyBuffer_FillInfo
from libc.string cimport memmove, memset

from contextlib import contextmanager

import numpy as np

cdef extern from *:
    """
    #if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
    #define UNDER_SANITIZER 1
    #else
    #define UNDER_SANITIZER 0
    #endif
    """
    bint UNDER_SANITIZER  # which must see each array's own bounds

cdef enum:  # in bytes
    SLAB = 134217728  # 128 MiB
    HUGE_PAGE = 2097152
    SMALLEST = 32768  # the C library keeps smaller ones itself
    LARGEST = 33554432
    # An odd number of cache lines, so that equal arrays do not share cache sets.
    GRAIN = 4160

cdef enum:
    MAX_GAPS = 4098  # one more than the blocks that fit

cdef struct Gap:
    Py_ssize_t start
    Py_ssize_t end

cdef object guard = object()  # of all that follows
cdef object slab = None
cdef char* origin = NULL
cdef Gap gaps[MAX_GAPS]  # in rising order, and never touching
cdef Py_ssize_t gap_count = 0
cdef int pauses = 0


cdef open_slab():
    global slab, origin, gap_count
    cdef unsigned char[::1] room = np.empty(SLAB + HUGE_PAGE, np.uint8)
    owner = room.base
    with cython.critical_section(guard):
        if origin == NULL:  # unless another thread was quicker
            slab = owner
            origin = <char*>&room[0] + -<size_t>&room[0] % HUGE_PAGE
            gaps[0], gap_count = Gap(0, SLAB), 1


cdef inline void close_gap(Py_ssize_t index) noexcept:
    global gap_count
    gap_count -= 1
    memmove(&gaps[index], &gaps[index + 1], (gap_count - index) * sizeof(Gap))


@cython.final
cdef class Block:
    """A range of the slab, which returns to it with the last array that uses it."""

    cdef Py_ssize_t start, end

    cdef bint take(self, Py_ssize_t size) noexcept:
        """The first gap that fits, which keeps the touched part small."""
        cdef Py_ssize_t index
        for index in range(gap_count):
            if gaps[index].end - gaps[index].start >= size:
                self.start, self.end = gaps[index].start, gaps[index].start + size
                gaps[index].start = self.end
                if gaps[index].start == gaps[index].end:
                    close_gap(index)
                return True
        return False

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(
            view, self, origin + self.start, self.end - self.start, False, flags
        )

    def __dealloc__(self):
        with cython.critical_section(guard):
            self.give_back(self.start)

    cdef void give_back(self, Py_ssize_t start) noexcept:
        """Return the part from `start` on."""
        global gap_count
        cdef Py_ssize_t index = 0
        if start >= self.end:
            return
        while index < gap_count and gaps[index].start < start:
            index += 1
        memmove(&gaps[index + 1], &gaps[index], (gap_count - index) * sizeof(Gap))
        gaps[index] = Gap(start, self.end)
        gap_count += 1
        if index + 1 < gap_count and gaps[index + 1].start == self.end:
            gaps[index].end = gaps[index + 1].end
            close_gap(index + 1)
        if index and gaps[index - 1].end == start:
            gaps[index - 1].end = gaps[index].end
            close_gap(index)
        self.end = start


cdef allocate(Py_ssize_t count, kind, bint cleared):
    dtype = np.dtype(kind)
    cdef Py_ssize_t size = min(count, <Py_ssize_t>SLAB) * <Py_ssize_t>dtype.itemsize
    cdef Block block
    cdef bint fits
    if SMALLEST <= size <= LARGEST and not (pauses or UNDER_SANITIZER):
        if origin == NULL:
            open_slab()
        block = Block()
        with cython.critical_section(guard):
            fits = block.take((size + GRAIN - 1) // GRAIN * GRAIN)
        if fits:
            if cleared:
                memset(origin + block.start, 0, size)
            return np.frombuffer(block, dtype, count)
    return np.zeros(count, dtype) if cleared else np.empty(count, dtype)


def empty(Py_ssize_t count, kind=np.float64):
    """As NumPy's, for a vector that no caller of the package will be given."""
    return allocate(count, kind, False)


def zeros(Py_ssize_t count, kind=np.float64):
    return allocate(count, kind, True)


def full(Py_ssize_t count, value, kind):
    result = allocate(count, kind, False)
    result.fill(value)
    return result


def shortened(array, Py_ssize_t count):
    """The start of a vector from this module, which nothing else may refer to."""
    cdef Py_ssize_t size = max(count * array.itemsize, SMALLEST)
    cdef Block block
    if array.base is None:
        array.resize(count, refcheck=False)
        return array
    block = getattr(array.base, "obj", array.base)  # NumPy may wrap it in a view
    with cython.critical_section(guard):
        block.give_back(block.start + (size + GRAIN - 1) // GRAIN * GRAIN)
    return np.frombuffer(block, array.dtype, count)


@contextmanager
def paused():
    """Allocate from NumPy, so that another library can use what we free."""
    global pauses
    with cython.critical_section(guard):
        pauses += 1
    try:
        yield
    finally:
        with cython.critical_section(guard):
            pauses -= 1


def bytes_in_use():
    cdef Py_ssize_t index, free = 0
    with cython.critical_section(guard):
        for index in range(gap_count):
            free += gaps[index].end - gaps[index].start
    return 0 if origin == NULL else SLAB - free


def aligned(Py_ssize_t count):
    """It starts on a cache line, so that no row of a block straddles two."""
    room = allocate(count + 8, np.float64, False)
    cdef const double[::1] view = room
    cdef Py_ssize_t skipped = -(<size_t>&view[0] // sizeof(double)) % 8
    return room[skipped:skipped + count]
