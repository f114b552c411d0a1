from libc.stdint cimport uint32_t


cdef extern from "tile.h" nogil:
    enum:
        TILE_WIDTH  # right-hand sides

    ctypedef double real "tile_real"
    ctypedef struct Tile:
        pass

    Tile repeat "tile_repeat" (real value)
    Tile by_column "tile_by_column" (const double* values)
    Tile by_row "tile_by_row" (const double* values)
    # By row too: float64 values from their leading 32 bits, or from both halves.
    Tile of_heads "tile_of_heads" (const uint32_t* words, bint in_float32)
    Tile of_halves "tile_of_halves" (
        const uint32_t* words, bint in_float32, const uint32_t* tails
    )
    Tile add "tile_add" (Tile x, Tile y)
    Tile subtract "tile_subtract" (Tile x, Tile y)
    Tile multiply "tile_multiply" (Tile x, Tile y)
    Tile maximum "tile_maximum" (Tile x, Tile y)
    # Eight rows from `row` on, ...
    Tile read "tile_load" (const real* vector, Py_ssize_t row)
    void write "tile_store" (real* vector, Py_ssize_t row, Tile value)
    void fetch "tile_fetch" (const real* vector, Py_ssize_t row)
    void accumulate "tile_accumulate" (
        double* vector, Py_ssize_t row, const double* factors, Tile value
    )
    void narrow "tile_narrow" (
        float* vector, Py_ssize_t row, const double* factors, Tile value
    )
    # ... or any eight.
    Tile gather "tile_gather" (const real* vector, const uint32_t* rows)
    void scatter_add "tile_scatter_add" (real* vector, const uint32_t* rows, Tile value)
