from ..core.lanes cimport Lanes
from ..core.types cimport vertex_t


cdef extern from "tile.h" nogil:
    enum:
        TILE_WIDTH  # right-hand sides

    ctypedef struct Tile:
        pass

    Tile repeat "tile_repeat" (double value)
    Tile by_row "tile_by_row" (Lanes values)
    Tile by_column "tile_by_column" (const double* values)
    Tile add "tile_add" (Tile x, Tile y)
    Tile subtract "tile_subtract" (Tile x, Tile y)
    Tile multiply "tile_multiply" (Tile x, Tile y)
    Tile maximum "tile_maximum" (Tile x, Tile y)
    # Four rows from `row` on, ...
    Tile read "tile_load" (const double* vector, Py_ssize_t row)
    void write "tile_store" (double* vector, Py_ssize_t row, Tile value)
    void fetch "tile_fetch" (const double* vector, Py_ssize_t row)
    # ... or any four.
    Tile gather "tile_gather" (const double* vector, const vertex_t* rows)
    void scatter_add "tile_scatter_add" (
        double* vector, const vertex_t* rows, Tile value
    )
