/* Which vector instructions an x86-64 processor has, and its operating system supports. */
#ifndef DUALKOSZ_MACHINE_H
#define DUALKOSZ_MACHINE_H

#include "compiler.h"

#ifdef IS_X86_64

enum { EAX, EBX, ECX, EDX };

#ifdef IS_MSVC
#define read_cpuid(leaf, words) __cpuidex((int *)(words), leaf, 0)
#define saved_registers() ((unsigned)_xgetbv(0))
#else
#define read_cpuid(leaf, words) \
    __asm__("cpuid" \
            : "=a"(words[EAX]), "=b"(words[EBX]), "=c"(words[ECX]), "=d"(words[EDX]) \
            : "a"(leaf), "c"(0))
static inline unsigned saved_registers(void) {
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif

static inline int cpuid_has(unsigned leaf, int word, unsigned bits) {
    unsigned words[4];
    read_cpuid(0, words);
    if (words[EAX] < leaf) return 0;
    read_cpuid(leaf, words);
    return (words[word] & bits) == bits;
}

/* The system must save the wide registers when it switches threads. OSXSAVE says that
 * it can be asked which ones it saves. */
static inline int has_avx2(void) {
    const unsigned fma = 1u << 12, osxsave = 1u << 27, avx = 1u << 28, avx2 = 1u << 5;
    const unsigned xmm_and_ymm = 0x06;
    return cpuid_has(1, ECX, fma | osxsave | avx) && cpuid_has(7, EBX, avx2)
        && (saved_registers() & xmm_and_ymm) == xmm_and_ymm;
}

/* MSVC's /arch:AVX512 may use all five of these subsets. */
static inline int has_avx512(void) {
    const unsigned f_dq_cd_bw_vl = 1u << 16 | 1u << 17 | 1u << 28 | 1u << 30 | 1u << 31;
    const unsigned masks_and_zmm = 0xe0;
    return has_avx2() && cpuid_has(7, EBX, f_dq_cd_bw_vl)
        && (saved_registers() & masks_and_zmm) == masks_and_zmm;
}

#else

#define has_avx2() 0
#define has_avx512() 0

#endif

#endif
