from .level cimport LevelVectors


cdef class Smoother:
    cpdef bint stores_residual(self) noexcept
    cdef Py_ssize_t room_for(self, Py_ssize_t width) noexcept nogil
    cdef void relax(self, LevelVectors level, bint is_transposed) noexcept nogil
    cdef void pre_smooth(self, LevelVectors level) noexcept nogil
    cdef void blend_and_pre_smooth(self, LevelVectors level) noexcept nogil
    cdef void move_and_pre_smooth(self, LevelVectors level) noexcept nogil
    cdef void restrict_residual(self, LevelVectors level) noexcept nogil
    cdef void prolong(self, LevelVectors level) noexcept nogil
    cdef void post_smooth(self, LevelVectors level) noexcept nogil


cdef class GaussSeidel(Smoother):
    pass


cdef class DirectedGaussSeidel(GaussSeidel):
    pass


cdef class Jacobi(Smoother):
    pass


cdef void copy_swept(LevelVectors level, Py_ssize_t chunk) noexcept nogil
