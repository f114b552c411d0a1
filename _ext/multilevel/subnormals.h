/* Far from a point source, float32 potentials fall below the normal range, where many
 * processors take a hundred times as long. These set the calling thread to treat such
 * values as zero, and back. */
#include <stdint.h>

#include "compiler.h"

#if defined(IS_X86_64)
#include <xmmintrin.h>
#define restore_subnormals(before) _mm_setcsr((unsigned)(before))
ALWAYS_INLINE uint64_t flush_subnormals(void) {
    unsigned before = _mm_getcsr();
    _mm_setcsr(before | 0x8040);
    return before;
}
#else /* Arm's take no longer. */
#define flush_subnormals() 0
#define restore_subnormals(before) ((void)(before))
#endif
