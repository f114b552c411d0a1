from ..core.types cimport vertex_t


cdef class Tree:
    cdef readonly Py_ssize_t size
    cdef const vertex_t[::1] parent
    cdef const vertex_t[::1] end
    cdef const double[::1] link

    cdef void sum_subtrees(self, double[::1] values) noexcept nogil
    cdef void sum_paths(self, double[::1] values) noexcept nogil
    cdef double consume_gap(self, double[::1] residual) noexcept nogil
    cdef Py_ssize_t label_pieces(
        self, const vertex_t[::1] cuts, vertex_t[::1] piece_of
    ) noexcept nogil


cdef inline bint in_subtree(Tree tree, vertex_t top, vertex_t vertex) noexcept nogil:
    return top <= vertex < tree.end[top]
