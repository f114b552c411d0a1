/* A register of float32 values, in each instruction set of lanes.h. All give the same
 * bits. */
#ifndef DUALKOSZ_FLOAT32_H
#define DUALKOSZ_FLOAT32_H

#include "lanes.h"

#if defined(__AVX2__) && !defined(DUALKOSZ_PLAIN_LANES)

#define PART_SIZE 8
typedef __m256 Part;
#define part_repeat _mm256_set1_ps
#define part_load _mm256_loadu_ps
#define part_store _mm256_storeu_ps
ALWAYS_INLINE Part part_gather(const float *v, const uint32_t *k) {
    return _mm256_setr_ps(v[k[0]], v[k[1]], v[k[2]], v[k[3]], v[k[4]], v[k[5]], v[k[6]], v[k[7]]);
}
ALWAYS_INLINE Part part_of_doubles(const double *from) {
    return _mm256_setr_m128(_mm256_cvtpd_ps(lanes_load(from)), _mm256_cvtpd_ps(lanes_load(from + 4)));
}
#define PART_OPERATION(name, x86, arm, expression) \
    ALWAYS_INLINE Part name(Part x, Part y) { return _mm256##x86(x, y); }

#else

#define PART_SIZE 4
#if defined(IS_X86_64) && !defined(DUALKOSZ_PLAIN_LANES)
typedef __m128 Part;
#define PART_OPERATION(name, x86, arm, expression) \
    ALWAYS_INLINE Part name(Part x, Part y) { return _mm##x86(x, y); }
#elif defined(IS_ARM64) && !defined(DUALKOSZ_PLAIN_LANES)
typedef float32x4_t Part;
#define PART_OPERATION(name, x86, arm, expression) \
    ALWAYS_INLINE Part name(Part x, Part y) { return arm; }
#else
typedef struct { float lane[4]; } Part;
#define PART_OPERATION(name, x86, arm, expression) \
    ALWAYS_INLINE Part name(Part x, Part y) { \
        for (int k = 0; k < 4; k++) { \
            float a = x.lane[k], b = y.lane[k]; \
            x.lane[k] = expression; \
        } \
        return x; \
    }
#endif

/* Compilers turn each of these into the few instructions that it takes. */
ALWAYS_INLINE Part part_load(const void *from) {
    Part part;
    memcpy(&part, from, sizeof part);
    return part;
}
ALWAYS_INLINE void part_store(float *to, Part part) { memcpy(to, &part, sizeof part); }
#define PART_OF(expression) \
    { float values[4]; for (int k = 0; k < 4; k++) values[k] = expression; return part_load(values); }
ALWAYS_INLINE Part part_repeat(float value) PART_OF(value)
ALWAYS_INLINE Part part_gather(const float *vector, const uint32_t *rows) PART_OF(vector[rows[k]])
ALWAYS_INLINE Part part_of_doubles(const double *from) PART_OF((float)from[k])

#endif

PART_OPERATION(part_add, _add_ps, vaddq_f32(x, y), a + b)
PART_OPERATION(part_subtract, _sub_ps, vsubq_f32(x, y), a - b)
PART_OPERATION(part_multiply, _mul_ps, vmulq_f32(x, y), a * b)
PART_OPERATION(part_maximum, _max_ps, vbslq_f32(vcgtq_f32(x, y), x, y), a > b ? a : b)
#define part_of_words(words, in_float32) part_load((const float *)(words))
#define part_with_tails(heads, tails) (heads)

#endif
