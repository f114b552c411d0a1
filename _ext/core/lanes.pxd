from .types cimport vertex_t


cdef extern from "lanes.h" nogil:
    const char* INSTRUCTIONS "LANES_INSTRUCTIONS"
    ctypedef struct Lanes:
        pass

    Lanes lanes "lanes_of" (double a, double b, double c, double d)
    Lanes load "lanes_load" (const double* source)
    void store "lanes_store" (double* target, Lanes value)
    Lanes add "lanes_add" (Lanes x, Lanes y)
    Lanes subtract "lanes_subtract" (Lanes x, Lanes y)
    Lanes multiply "lanes_multiply" (Lanes x, Lanes y)
    Lanes divide "lanes_divide" (Lanes x, Lanes y)
    # x y + z, rounded once where the processor can.
    const bint ARE_FUSED "LANES_ARE_FUSED"
    Lanes fused "lanes_fused" (Lanes x, Lanes y, Lanes z)
    double fused_one "lanes_fused_one" (double x, double y, double z)
    # The columns of a 4 x 4 table that is stored by rows.
    void load_transposed "lanes_load_transposed" (Lanes* columns, const double* rows)
    Lanes maximum "lanes_maximum" (Lanes x, Lanes y)

    enum:
        WIDE_SIDE
    ctypedef struct Wide:
        pass

    Wide wide_repeat(double value)
    Wide wide_load(const double* source)
    void wide_store(double* target, Wide value)
    Wide wide_add(Wide x, Wide y)
    Wide wide_multiply(Wide x, Wide y)
    Wide wide_fused(Wide x, Wide y, Wide z)


cdef inline Lanes repeat(double value) noexcept nogil:
    return lanes(value, value, value, value)


cdef inline Lanes gather(const double* vector, const vertex_t* places) noexcept nogil:
    return lanes(
        vector[places[0]], vector[places[1]], vector[places[2]], vector[places[3]]
    )


cdef inline Lanes add_product(Lanes total, Lanes x, Lanes y) noexcept nogil:
    return add(total, multiply(x, y))


cdef inline double sum_lanes(Lanes value) noexcept nogil:
    cdef double parts[4]
    store(parts, value)
    return (parts[0] + parts[1]) + (parts[2] + parts[3])


cdef inline double largest_lane(Lanes value) noexcept nogil:
    cdef double parts[4]
    store(parts, value)
    return max(parts[0], parts[1], parts[2], parts[3])
