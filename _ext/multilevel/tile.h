/* A tile holds a vector's values on the eight rows of a slice, for one right-hand side
 * or, with DUALKOSZ_BLOCKS, for eight. Each column's sums are formed in the same order
 * in both, so it gets the same bits. Values are float64, unless DUALKOSZ_FLOAT32. */
#ifndef DUALKOSZ_TILE_H
#define DUALKOSZ_TILE_H

#include <stddef.h>

#ifdef DUALKOSZ_FLOAT32
#include "float32.h"
typedef float tile_real;
#else
#include "lanes.h"
typedef double tile_real;
typedef Lanes Part;
#define PART_SIZE 4
#define part_repeat(value) lanes_of(value, value, value, value)
#define part_gather(v, k) lanes_of(v[(k)[0]], v[(k)[1]], v[(k)[2]], v[(k)[3]])
#define part_load lanes_load
#define part_store lanes_store
#define part_of_doubles lanes_load
#define part_of_words(words, in_float32) \
    (in_float32 ? lanes_of_floats((const float *)(words)) : lanes_widen(words))
#define part_with_tails lanes_join
#define part_add lanes_add
#define part_subtract lanes_subtract
#define part_multiply lanes_multiply
#define part_maximum lanes_maximum
#endif

#ifdef DUALKOSZ_BLOCKS
#define TILE_WIDTH 8
#else
#define TILE_WIDTH 1
#endif
#define TILE_SIZE (8 * TILE_WIDTH)

/* In the order of memory: row after row, and within a row, column after column. */
typedef struct { Part part[TILE_SIZE / PART_SIZE]; } Tile;

/* A tile stays in registers only if every call on it is inlined. */
#define TILE_INLINE ALWAYS_INLINE

/* PART begins at the tile's k-th value. */
#define EACH_PART for (int k = 0; k < TILE_SIZE; k += PART_SIZE)
#define PART(tile) (tile).part[k / PART_SIZE]
#define TILE_OF(expression) { Tile tile; EACH_PART PART(tile) = expression; return tile; }

TILE_INLINE Tile tile_repeat(tile_real value) TILE_OF(part_repeat(value))
TILE_INLINE Tile tile_add(Tile x, Tile y) TILE_OF(part_add(PART(x), PART(y)))
TILE_INLINE Tile tile_subtract(Tile x, Tile y) TILE_OF(part_subtract(PART(x), PART(y)))
TILE_INLINE Tile tile_multiply(Tile x, Tile y) TILE_OF(part_multiply(PART(x), PART(y)))
TILE_INLINE Tile tile_maximum(Tile x, Tile y) TILE_OF(part_maximum(PART(x), PART(y)))
TILE_INLINE Tile tile_load(const tile_real *vector, ptrdiff_t row)
    TILE_OF(part_load(vector + TILE_WIDTH * row + k))

TILE_INLINE void tile_store(tile_real *vector, ptrdiff_t row, Tile value) {
    EACH_PART part_store(vector + TILE_WIDTH * row + k, PART(value));
}

#ifdef DUALKOSZ_BLOCKS

#define BY_ROW(expression) { \
    tile_real rows[8]; \
    for (int k = 0; k < 8; k += PART_SIZE) part_store(rows + k, expression); \
    TILE_OF(part_repeat(rows[k / 8])) \
}
TILE_INLINE Tile tile_gather(const tile_real *vector, const uint32_t *rows)
    TILE_OF(part_load(vector + TILE_WIDTH * (ptrdiff_t)rows[k / 8] + k % 8))
TILE_INLINE Tile tile_by_column(const double *values) TILE_OF(part_of_doubles(values + k % 8))

TILE_INLINE void tile_scatter_add(tile_real *vector, const uint32_t *rows, Tile value) {
    EACH_PART {
        tile_real *place = vector + TILE_WIDTH * (ptrdiff_t)rows[k / 8] + k % 8;
        part_store(place, part_add(part_load(place), PART(value)));
    }
}

#else

#define BY_ROW TILE_OF
TILE_INLINE Tile tile_gather(const tile_real *vector, const uint32_t *rows)
    TILE_OF(part_gather(vector, rows + k))
TILE_INLINE Tile tile_by_column(const double *values) { return tile_repeat((tile_real)values[0]); }

TILE_INLINE void tile_scatter_add(tile_real *vector, const uint32_t *rows, Tile value) {
    tile_real terms[8];
    tile_store(terms, 0, value);
    for (int row = 0; row < 8; row++) vector[rows[row]] += terms[row];
}

#endif

TILE_INLINE Tile tile_by_row(const double *values) BY_ROW(part_of_doubles(values + k))
TILE_INLINE Tile tile_of_heads(const uint32_t *words, int in_float32)
    BY_ROW(part_of_words(words + k, in_float32))
TILE_INLINE Tile tile_of_halves(const uint32_t *words, int in_float32, const uint32_t *tails)
    BY_ROW(part_with_tails(part_of_words(words + k, in_float32), tails + k))

/* Where the two precisions meet. Each column has a factor. */
#define EACH_VALUE(statement) { \
    tile_real values[TILE_SIZE]; \
    double factor[TILE_WIDTH]; \
    tile_store(values, 0, tile); \
    memcpy(factor, factors, sizeof factor); \
    for (int first = 0; first < TILE_SIZE; first += TILE_WIDTH) \
        for (int k = 0; k < TILE_WIDTH; k++) statement; \
}
TILE_INLINE void tile_accumulate(double *vector, ptrdiff_t row, const double *factors, Tile tile)
    EACH_VALUE(vector[TILE_WIDTH * row + first + k] += factor[k] * values[first + k])
/* A column whose factor is zero is left as it is. */
TILE_INLINE void tile_narrow(float *vector, ptrdiff_t row, const double *factors, Tile tile)
    EACH_VALUE(if (TILE_WIDTH == 1 || factor[k] != 0)
                   vector[TILE_WIDTH * row + first + k] = (float)(factor[k] * values[first + k]))

/* A block's vectors are far larger than any cache. The rows need not exist. */
TILE_INLINE void tile_fetch(const tile_real *vector, ptrdiff_t row) {
    for (size_t line = 0; TILE_WIDTH > 1 && line < sizeof(Tile); line += 64)
        prefetch((void *)((size_t)vector + sizeof(Tile) / 8 * (size_t)row + line));
}

#endif
