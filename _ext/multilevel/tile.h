/* A tile holds a vector's values on the four rows of a slice, for one right-hand side
 * or, with DUALKOSZ_BLOCKS, for eight. Each column's sums are formed in the same order
 * in both, so it gets the same bits. */
#ifndef DUALKOSZ_TILE_H
#define DUALKOSZ_TILE_H

#include <stddef.h>

#include "lanes.h"

#ifdef DUALKOSZ_BLOCKS
#define TILE_WIDTH 8
#else
#define TILE_WIDTH 1
#endif

/* In the order of memory: row after row, and within a row, column after column. */
typedef struct { Lanes part[TILE_WIDTH]; } Tile;

/* A tile stays in registers only if every call on it is inlined. */
#define TILE_INLINE ALWAYS_INLINE

#define EACH_PART for (int k = 0; k < TILE_WIDTH; k++)
#define TILE_OF(expression) { Tile tile; EACH_PART tile.part[k] = expression; return tile; }

TILE_INLINE Tile tile_repeat(double value) TILE_OF(lanes_of(value, value, value, value))
TILE_INLINE Tile tile_add(Tile x, Tile y) TILE_OF(lanes_add(x.part[k], y.part[k]))
TILE_INLINE Tile tile_subtract(Tile x, Tile y) TILE_OF(lanes_subtract(x.part[k], y.part[k]))
TILE_INLINE Tile tile_multiply(Tile x, Tile y) TILE_OF(lanes_multiply(x.part[k], y.part[k]))
TILE_INLINE Tile tile_maximum(Tile x, Tile y) TILE_OF(lanes_maximum(x.part[k], y.part[k]))
TILE_INLINE Tile tile_load(const double *vector, ptrdiff_t row)
    TILE_OF(lanes_load(vector + TILE_WIDTH * row + 4 * k))

TILE_INLINE void tile_store(double *vector, ptrdiff_t row, Tile value) {
    EACH_PART lanes_store(vector + TILE_WIDTH * row + 4 * k, value.part[k]);
}

#ifdef DUALKOSZ_BLOCKS

TILE_INLINE Tile tile_gather(const double *vector, const int32_t *rows)
    TILE_OF(lanes_load(vector + TILE_WIDTH * (ptrdiff_t)rows[k / 2] + k % 2 * 4))
TILE_INLINE Tile tile_by_column(const double *values) TILE_OF(lanes_load(values + k % 2 * 4))

TILE_INLINE Tile tile_by_row(Lanes values) {
    double rows[4];
    lanes_store(rows, values);
    TILE_OF(lanes_of(rows[k / 2], rows[k / 2], rows[k / 2], rows[k / 2]))
}
TILE_INLINE void tile_scatter_add(double *vector, const int32_t *rows, Tile value) {
    EACH_PART {
        double *place = vector + TILE_WIDTH * (ptrdiff_t)rows[k / 2] + k % 2 * 4;
        lanes_store(place, lanes_add(lanes_load(place), value.part[k]));
    }
}

#else

TILE_INLINE Tile tile_gather(const double *vector, const int32_t *rows)
    TILE_OF(lanes_of(vector[rows[0]], vector[rows[1]], vector[rows[2]], vector[rows[3]]))
TILE_INLINE Tile tile_by_column(const double *values) { return tile_repeat(values[0]); }
TILE_INLINE Tile tile_by_row(Lanes values) TILE_OF(values)

TILE_INLINE void tile_scatter_add(double *vector, const int32_t *rows, Tile value) {
    double terms[4];
    tile_store(terms, 0, value);
    for (int row = 0; row < 4; row++) vector[rows[row]] += terms[row];
}

#endif

/* A block's vectors are far larger than any cache. The rows need not exist. */
TILE_INLINE void tile_fetch(const double *vector, ptrdiff_t row) {
#ifdef DUALKOSZ_BLOCKS
    for (int k = 0; k < 4; k++)
        prefetch((void *)((size_t)vector + sizeof(Tile) / 4 * (size_t)(row + k)));
#endif
}

#endif
