/* Sequentially consistent operations on a 64-bit word, and ways to wait. */
#ifndef DUALKOSZ_THREAD_SUPPORT_H
#define DUALKOSZ_THREAD_SUPPORT_H

#include <stdint.h>

#include "compiler.h"

#ifdef IS_MSVC

#if defined(IS_X86_64)
/* Every store here is a locked one, so a plain load is sequentially consistent. */
ALWAYS_INLINE int64_t word_load(const int64_t *word) {
    int64_t value = __iso_volatile_load64(word);
    _ReadWriteBarrier();
    return value;
}
#elif defined(IS_ARM64)
#define word_load(word) ((int64_t)__ldar64((unsigned __int64 *)(word)))
#else
#define word_load(word) _InterlockedCompareExchange64(word, 0, 0)
#endif
#define word_add _InterlockedExchangeAdd64
#define word_or _InterlockedOr64
#define word_exchange _InterlockedExchange64
#define word_replace(word, old, fresh) \
    (_InterlockedCompareExchange64(word, fresh, old) == (old))

#else

#define word_load(word) __atomic_load_n(word, __ATOMIC_SEQ_CST)
#define word_add(word, value) __atomic_fetch_add(word, value, __ATOMIC_SEQ_CST)
#define word_or(word, value) __atomic_fetch_or(word, value, __ATOMIC_SEQ_CST)
#define word_exchange(word, value) __atomic_exchange_n(word, value, __ATOMIC_SEQ_CST)
#define word_replace __sync_bool_compare_and_swap

#endif

#ifdef _WIN32
#ifndef NOMINMAX
#define NOMINMAX
#endif
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
#define spin_once YieldProcessor
#define yield_core SwitchToThread
#else
#include <sched.h>
#define yield_core sched_yield
#if defined(IS_X86_64)
#define spin_once __builtin_ia32_pause
#elif defined(IS_ARM64)
#define spin_once() __asm__ __volatile__("yield")
#else
#define spin_once() ((void)0)
#endif
#endif

/* A new thread inherits its maker's mask. A worker must take no signal that the program
 * has blocked in its own threads in order to wait for it. Faults stay unblocked. */
#ifdef _WIN32
typedef int SignalMask;
#define block_signals(before) ((void)(before))
#define restore_signals(before) ((void)(before))
#else
#include <pthread.h>
#include <signal.h>
typedef sigset_t SignalMask;
static inline void block_signals(SignalMask *before) {
    sigset_t blocked;
    sigfillset(&blocked);
    sigdelset(&blocked, SIGSEGV);
    sigdelset(&blocked, SIGBUS);
    sigdelset(&blocked, SIGFPE);
    sigdelset(&blocked, SIGILL);
    pthread_sigmask(SIG_BLOCK, &blocked, before);
}
#define restore_signals(before) pthread_sigmask(SIG_SETMASK, before, NULL)
#endif

/* Nanoseconds for which this thread has been ready to run, but had no core. */
#ifdef __linux__
#include <stdio.h>
static inline int64_t time_queued(void) {
    long long queued = 0;
    FILE *file = fopen("/proc/thread-self/schedstat", "re");
    if (file) {
        if (fscanf(file, "%*s %lld", &queued) != 1) queued = 0;
        fclose(file);
    }
    return queued;
}
typedef cpu_set_t Cores; /* empty while no core is left out */
#define this_core sched_getcpu
/* Let the calling thread run on all of `cores` but this one, which may be -1. */
static inline void keep_off(Cores *cores, int core) {
    if (!CPU_COUNT(cores) && sched_getaffinity(0, sizeof *cores, cores)) return;
    Cores allowed = *cores;
    if (core >= 0) CPU_CLR(core, &allowed);
    sched_setaffinity(0, sizeof allowed, &allowed); /* which refuses an empty set */
    if (core < 0) CPU_ZERO(cores);
}
#else
#define this_core() -1
typedef int Cores;
#define keep_off(cores, core) ((void)0)
#define time_queued() 0
#endif

#endif
