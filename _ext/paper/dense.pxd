cdef class DenseFactor:
    cdef readonly Py_ssize_t size
    cdef double[:, ::1] shares
    cdef double[::1] inverse_pivots

    @staticmethod
    cdef DenseFactor with_room(Py_ssize_t size)
    cdef bint factor(self, double[::1] ground) noexcept nogil
    cdef void solve(
        self, const double[::1] supply, double[::1] potentials
    ) noexcept nogil
