/* Four float64 values worked side by side: in AVX2; in SSE2, which every x86-64 has; in
 * NEON, which every 64-bit Arm has; or else in plain C. All give the same bits, except
 * in the fused operations, which AVX2 and NEON round once and the others twice. */
#ifndef DUALKOSZ_LANES_H
#define DUALKOSZ_LANES_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "compiler.h"

#if defined(__AVX2__) && !defined(DUALKOSZ_PLAIN_LANES)
#include <immintrin.h>

#define LANES_INSTRUCTIONS "avx2"
typedef __m256d Lanes;

#define lanes_of _mm256_setr_pd
#define lanes_load _mm256_loadu_pd
#define lanes_store _mm256_storeu_pd
ALWAYS_INLINE __m256i lanes_extend(const uint32_t *halves) {
    return _mm256_cvtepu32_epi64(_mm_loadu_si128((const __m128i *)halves));
}
ALWAYS_INLINE Lanes lanes_widen(const uint32_t *heads) {
    return _mm256_castsi256_pd(_mm256_slli_epi64(lanes_extend(heads), 32));
}
ALWAYS_INLINE Lanes lanes_join(Lanes heads, const uint32_t *tails) {
    return _mm256_or_pd(heads, _mm256_castsi256_pd(lanes_extend(tails)));
}
#define lanes_of_floats(from) _mm256_cvtps_pd(_mm_loadu_ps(from))
#define LANES_OPERATION(name, x86, arm, expression) \
    ALWAYS_INLINE Lanes name(Lanes x, Lanes y) { return _mm256##x86(x, y); }

/* MSVC has no macro for FMA, and allows it wherever it allows AVX2. */
#if defined(__FMA__) || defined(_MSC_VER)
#define LANES_ARE_FUSED 1
#define lanes_fused _mm256_fmadd_pd
#endif

#define LANES_HAVE_TRANSPOSE
ALWAYS_INLINE void lanes_load_transposed(Lanes *columns, const double *rows) {
    for (int k = 0; k < 4; k += 2) {
        Lanes even = _mm256_insertf128_pd(
            _mm256_castpd128_pd256(_mm_loadu_pd(rows + k)), _mm_loadu_pd(rows + k + 8), 1);
        Lanes odd = _mm256_insertf128_pd(
            _mm256_castpd128_pd256(_mm_loadu_pd(rows + k + 4)), _mm_loadu_pd(rows + k + 12), 1);
        columns[k] = _mm256_unpacklo_pd(even, odd);
        columns[k + 1] = _mm256_unpackhi_pd(even, odd);
    }
}

#elif defined(IS_X86_64) && !defined(DUALKOSZ_PLAIN_LANES)
#include <emmintrin.h>

#define LANES_INSTRUCTIONS "sse2"
typedef struct { __m128d low, high; } Lanes;

ALWAYS_INLINE Lanes lanes_of(double a, double b, double c, double d) {
    return (Lanes){_mm_set_pd(b, a), _mm_set_pd(d, c)};
}
ALWAYS_INLINE Lanes lanes_load(const double *from) {
    return (Lanes){_mm_loadu_pd(from), _mm_loadu_pd(from + 2)};
}
ALWAYS_INLINE void lanes_store(double *to, Lanes value) {
    _mm_storeu_pd(to, value.low);
    _mm_storeu_pd(to + 2, value.high);
}
ALWAYS_INLINE Lanes lanes_interleave(__m128i heads, __m128i tails) {
    return (Lanes){_mm_castsi128_pd(_mm_unpacklo_epi32(tails, heads)),
                   _mm_castsi128_pd(_mm_unpackhi_epi32(tails, heads))};
}
ALWAYS_INLINE Lanes lanes_widen(const uint32_t *heads) {
    return lanes_interleave(_mm_loadu_si128((const __m128i *)heads), _mm_setzero_si128());
}
ALWAYS_INLINE Lanes lanes_join(Lanes heads, const uint32_t *tails) {
    Lanes rest = lanes_interleave(_mm_setzero_si128(), _mm_loadu_si128((const __m128i *)tails));
    return (Lanes){_mm_or_pd(heads.low, rest.low), _mm_or_pd(heads.high, rest.high)};
}
ALWAYS_INLINE Lanes lanes_of_floats(const float *from) {
    __m128 values = _mm_loadu_ps(from);
    return (Lanes){_mm_cvtps_pd(values), _mm_cvtps_pd(_mm_movehl_ps(values, values))};
}
#define LANES_OPERATION(name, x86, arm, expression) \
    ALWAYS_INLINE Lanes name(Lanes x, Lanes y) { \
        return (Lanes){_mm##x86(x.low, y.low), _mm##x86(x.high, y.high)}; \
    }

#elif defined(IS_ARM64) && !defined(DUALKOSZ_PLAIN_LANES)
#include <arm_neon.h>

#define LANES_INSTRUCTIONS "neon"
typedef struct { float64x2_t low, high; } Lanes;

ALWAYS_INLINE Lanes lanes_of(double a, double b, double c, double d) {
    return (Lanes){vcombine_f64(vdup_n_f64(a), vdup_n_f64(b)),
                   vcombine_f64(vdup_n_f64(c), vdup_n_f64(d))};
}
ALWAYS_INLINE Lanes lanes_load(const double *from) {
    return (Lanes){vld1q_f64(from), vld1q_f64(from + 2)};
}
ALWAYS_INLINE void lanes_store(double *to, Lanes value) {
    vst1q_f64(to, value.low);
    vst1q_f64(to + 2, value.high);
}
ALWAYS_INLINE Lanes lanes_interleave(uint32x4_t heads, uint32x4_t tails) {
    return (Lanes){vreinterpretq_f64_u32(vzip1q_u32(tails, heads)),
                   vreinterpretq_f64_u32(vzip2q_u32(tails, heads))};
}
ALWAYS_INLINE Lanes lanes_widen(const uint32_t *heads) {
    return lanes_interleave(vld1q_u32(heads), vdupq_n_u32(0));
}
ALWAYS_INLINE Lanes lanes_join(Lanes heads, const uint32_t *tails) {
    uint32x4_t halves = vuzp2q_u32(vreinterpretq_u32_f64(heads.low), vreinterpretq_u32_f64(heads.high));
    return lanes_interleave(halves, vld1q_u32(tails));
}
ALWAYS_INLINE Lanes lanes_of_floats(const float *from) {
    float32x4_t values = vld1q_f32(from);
    return (Lanes){vcvt_f64_f32(vget_low_f32(values)), vcvt_high_f64_f32(values)};
}
/* NEON's own maximum would keep a NaN from either side. This one keeps y's, as x86 does. */
ALWAYS_INLINE float64x2_t neon_maximum(float64x2_t x, float64x2_t y) {
    return vbslq_f64(vcgtq_f64(x, y), x, y);
}
#define LANES_OPERATION(name, x86, arm, expression) \
    ALWAYS_INLINE Lanes name(Lanes x, Lanes y) { \
        return (Lanes){arm(x.low, y.low), arm(x.high, y.high)}; \
    }

#define LANES_ARE_FUSED 1
ALWAYS_INLINE Lanes lanes_fused(Lanes x, Lanes y, Lanes z) {
    return (Lanes){vfmaq_f64(z.low, x.low, y.low), vfmaq_f64(z.high, x.high, y.high)};
}

#define LANES_HAVE_TRANSPOSE
ALWAYS_INLINE void lanes_load_transposed(Lanes *columns, const double *rows) {
    float64x2x4_t upper = vld4q_f64(rows), lower = vld4q_f64(rows + 8);
    for (int k = 0; k < 4; k++) columns[k] = (Lanes){upper.val[k], lower.val[k]};
}

#else

#define LANES_INSTRUCTIONS "plain"
typedef struct { double lane[4]; } Lanes;

ALWAYS_INLINE Lanes lanes_of(double a, double b, double c, double d) {
    return (Lanes){{a, b, c, d}};
}
ALWAYS_INLINE Lanes lanes_load(const double *from) {
    return lanes_of(from[0], from[1], from[2], from[3]);
}
ALWAYS_INLINE void lanes_store(double *to, Lanes value) {
    memcpy(to, value.lane, sizeof value.lane);
}
ALWAYS_INLINE Lanes lanes_with_bits(Lanes value, const uint32_t *halves, int shift) {
    uint64_t bits[4];
    memcpy(bits, &value, sizeof bits);
    for (int k = 0; k < 4; k++) bits[k] |= (uint64_t)halves[k] << shift;
    memcpy(&value, bits, sizeof bits);
    return value;
}
#define lanes_widen(heads) lanes_with_bits(lanes_of(0, 0, 0, 0), heads, 32)
#define lanes_join(heads, tails) lanes_with_bits(heads, tails, 0)
#define lanes_of_floats(from) lanes_of((from)[0], (from)[1], (from)[2], (from)[3])
#define LANES_OPERATION(name, x86, arm, expression) \
    ALWAYS_INLINE Lanes name(Lanes x, Lanes y) { \
        for (int k = 0; k < 4; k++) { \
            double a = x.lane[k], b = y.lane[k]; \
            x.lane[k] = expression; \
        } \
        return x; \
    }

#endif

LANES_OPERATION(lanes_add, _add_pd, vaddq_f64, a + b)
LANES_OPERATION(lanes_subtract, _sub_pd, vsubq_f64, a - b)
LANES_OPERATION(lanes_multiply, _mul_pd, vmulq_f64, a * b)
LANES_OPERATION(lanes_divide, _div_pd, vdivq_f64, a / b)
LANES_OPERATION(lanes_maximum, _max_pd, neon_maximum, a > b ? a : b)

#if !defined(LANES_ARE_FUSED)
#define LANES_ARE_FUSED 0
ALWAYS_INLINE Lanes lanes_fused(Lanes x, Lanes y, Lanes z) {
    return lanes_add(lanes_multiply(x, y), z);
}
ALWAYS_INLINE double lanes_fused_one(double x, double y, double z) { return x * y + z; }
#elif defined(IS_MSVC) && defined(IS_X86_64)
/* MSVC may turn fma() into a call of its library. */
ALWAYS_INLINE double lanes_fused_one(double x, double y, double z) {
    return _mm_cvtsd_f64(_mm_fmadd_sd(_mm_set_sd(x), _mm_set_sd(y), _mm_set_sd(z)));
}
#else
#define lanes_fused_one fma
#endif

#ifndef LANES_HAVE_TRANSPOSE
ALWAYS_INLINE void lanes_load_transposed(Lanes *columns, const double *rows) {
    for (int k = 0; k < 4; k++)
        columns[k] = lanes_of(rows[k], rows[k + 4], rows[k + 8], rows[k + 12]);
}
#endif

/* Eight values: one register under AVX-512, and otherwise two Lanes. The bits are the
 * same. WIDE_SIDE is how many tiles, down and across, a matrix product has registers for. */
#if defined(__AVX512F__) && !defined(DUALKOSZ_PLAIN_LANES)

#define WIDE_SIDE 2
typedef __m512d Wide;

#define wide_repeat _mm512_set1_pd
#define wide_load _mm512_loadu_pd
#define wide_store _mm512_storeu_pd
#define wide_add _mm512_add_pd
#define wide_multiply _mm512_mul_pd
#define wide_fused _mm512_fmadd_pd

#else

#define WIDE_SIDE 1
typedef struct { Lanes low, high; } Wide;

ALWAYS_INLINE Wide wide_repeat(double value) {
    Lanes half = lanes_of(value, value, value, value);
    return (Wide){half, half};
}
ALWAYS_INLINE Wide wide_load(const double *from) {
    return (Wide){lanes_load(from), lanes_load(from + 4)};
}
ALWAYS_INLINE void wide_store(double *to, Wide value) {
    lanes_store(to, value.low);
    lanes_store(to + 4, value.high);
}
ALWAYS_INLINE Wide wide_add(Wide x, Wide y) {
    return (Wide){lanes_add(x.low, y.low), lanes_add(x.high, y.high)};
}
ALWAYS_INLINE Wide wide_multiply(Wide x, Wide y) {
    return (Wide){lanes_multiply(x.low, y.low), lanes_multiply(x.high, y.high)};
}
ALWAYS_INLINE Wide wide_fused(Wide x, Wide y, Wide z) {
    return (Wide){lanes_fused(x.low, y.low, z.low), lanes_fused(x.high, y.high, z.high)};
}

#endif

#endif
