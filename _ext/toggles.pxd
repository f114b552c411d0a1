from .slices cimport SlicedGraph
from .types cimport vertex_t


cdef void toggle_forward(
    SlicedGraph graph,
    Py_ssize_t chunk,
    const double[::1] supply,
    double[::1] potentials,
) noexcept nogil

cdef void collect_excess(
    SlicedGraph graph,
    Py_ssize_t chunk,
    const double[::1] potentials,
    const vertex_t[::1] slots,
    double[::1] totals,
) noexcept nogil

cdef double toggle_backward(
    SlicedGraph graph,
    Py_ssize_t chunk,
    const double[::1] supply,
    const double[::1] before,
    double[::1] after,
) noexcept nogil

cdef void subtract_outflow(
    SlicedGraph graph,
    Py_ssize_t chunk,
    const double[::1] potentials,
    double outflow_factor,
    double supply_factor,
    double[::1] supply,
) noexcept nogil

cdef double turn_direction(
    SlicedGraph graph,
    Py_ssize_t chunk,
    const double[::1] potentials,
    double kept_factor,
    double[::1] direction,
    double[::1] outflow,
) noexcept nogil
