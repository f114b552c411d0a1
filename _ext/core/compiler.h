/* What GCC, Clang and MSVC each spell in their own way. */
#ifndef DUALKOSZ_COMPILER_H
#define DUALKOSZ_COMPILER_H

#if defined(__x86_64__) || defined(_M_X64)
#define IS_X86_64
#elif defined(__aarch64__) || defined(_M_ARM64)
#define IS_ARM64
#endif

/* A multiply-add that the compiler fused unasked would break the exact sums that the
 * certificate rests on. GCC has no such pragma, and gets a flag from setup.py. */
#if defined(__clang__)
#pragma clang fp contract(off)
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#endif

#if defined(__GNUC__) || defined(__clang__)
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#else
#define ALWAYS_INLINE static __forceinline
#endif

/* clang-cl defines _MSC_VER, but understands GCC's words too. DUALKOSZ_AS_MSVC lets a
 * test compile MSVC's branches with Clang. */
#if (defined(_MSC_VER) && !defined(__clang__)) || defined(DUALKOSZ_AS_MSVC)

#include <intrin.h>
#define IS_MSVC
#if defined(IS_X86_64)
#define prefetch(address) _mm_prefetch((const char *)(address), _MM_HINT_T0)
#elif defined(IS_ARM64)
#define prefetch(address) __prefetch(address)
#else
#define prefetch(address) ((void)(address))
#endif
ALWAYS_INLINE int lowest_bit(unsigned __int64 word) {
    unsigned long place;
    _BitScanForward64(&place, word);
    return (int)place;
}

#else

/* Without the asm, GCC drops each call of a function that only prefetches. */
#define prefetch(address) \
    do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
#define lowest_bit __builtin_ctzll

#endif

#endif
