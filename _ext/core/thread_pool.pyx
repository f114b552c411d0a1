"""Threads that help when they can, and are never waited for when they cannot.

The caller claims chunks like any worker, so a job ends even if no worker turns up. It
waits only for chunks that are under way. Where other programs take the cores, even that
can cost more than the help gains, and the caller then works alone for a while. Clocks
decide only who works on a chunk, which changes no result.
"""

from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_release_lock, PyThread_type_lock
)
from cpython.time cimport perf_counter_ns as now
from libc.stdint cimport int64_t
from libc.string cimport memset

import os

cdef extern from "thread_support.h" nogil:
    int64_t word_load(int64_t* word)
    int64_t word_add(int64_t* word, int64_t value)  # these three return the old value
    int64_t word_or(int64_t* word, int64_t value)
    int64_t word_exchange(int64_t* word, int64_t value)
    bint word_replace(int64_t* word, int64_t old, int64_t fresh)
    void spin_once()
    void yield_core()
    int64_t time_queued()
    int this_core()
    ctypedef struct Cores:
        pass
    void keep_off(Cores* cores, int core)
    ctypedef struct SignalMask:
        pass
    void block_signals(SignalMask* before)
    void restore_signals(SignalMask* before)

cdef extern from "pythread.h" nogil:  # none needs the GIL
    unsigned long start_thread "PyThread_start_new_thread" (
        void (*)(void*) noexcept nogil, void*
    )
    unsigned long this_thread "PyThread_get_thread_ident" ()
    unsigned long this_task "PyThread_get_thread_native_id" ()
    PyThread_type_lock allocate_lock "PyThread_allocate_lock" ()

cdef enum:
    MAX_TEAM = 128

cdef enum:  # the fields of the door, from its lowest bit
    INSIDE = 255  # workers that have entered
    OPEN = 256
    AWAITED = 512  # the last to leave must wake the caller
    TEAM_SHIFT = 10
    JOB_SHIFT = 18  # jobs are numbered, so that a worker enters each once

cdef enum:  # in nanoseconds
    # An idle worker keeps its core for a quarter of the time that it has worked, up to
    # the first. Then it offers the core to others. It sleeps after the second, which
    # outlasts the Python between two kernels.
    MOST_EARNED = 300_000
    PATIENT = 1_000_000
    # An offer that is taken for this long shows a thread that never gives way, such as
    # an idle one of BLAS. For a while the worker then sleeps between jobs, since the
    # system favours a thread that wakes. It also keeps off the caller's core, where it
    # would else be woken.
    LONG_YIELD = 500_000
    # The caller spins for a chunk's time and the first, but at most the second. Then it
    # sleeps, so that a worker that has lost its core can have this one.
    SLACK = 30_000
    LONGEST_SPIN = 300_000
    # Gains are saved up to this, so that a rare stall is forgiven.
    MOST_CREDIT = 8_000_000
    LONGEST_ALONE = 400_000_000
    # A caller that queues for a third of this long shows that no core is spare.
    WATCH = 20_000_000
    # The wait for ended workers to leave the system's list. A debugger can keep them.
    LONGEST_EXIT = 500_000_000

cdef enum:
    # After a net loss, the caller works alone for this many times as long.
    ALONE_PER_LOSS = 20


cdef struct Range:  # of chunks
    int64_t next
    int64_t end
    char apart[112]  # from its neighbours' cache lines


cdef struct Seat:
    int64_t asleep
    PyThread_type_lock bell  # held, except to wake the thread
    unsigned long task  # the system's number for the thread
    char apart[104]


cdef struct Pool:
    int64_t door
    Work work
    void* job
    int range_count
    int64_t retiring
    int64_t core  # the caller's
    char apart[128]
    int64_t taken  # by a caller, who owns what follows
    int64_t workers
    int64_t jobs
    int64_t credit
    int64_t alone_until
    int64_t shared_time
    unsigned long watched
    int64_t watched_since
    int64_t queued_before
    char further[128]
    Range ranges[MAX_TEAM]
    Seat seats[MAX_TEAM]


cdef Pool pool
cdef bint insists = False


cdef void share(Work work, void* job, Py_ssize_t chunks, int team) noexcept nogil:
    """Each thread starts on a range of its own, which stays in its cache."""
    run(work, job, chunks, team, False)


cdef void share_in_order(
    Work work, void* job, Py_ssize_t chunks, int team
) noexcept nogil:
    """Chunks start in rising order."""
    run(work, job, chunks, team, True)


cdef void set_flags(int64_t* flags, int64_t more) noexcept nogil:
    if more & ~word_load(flags):
        word_or(flags, more)


cdef int64_t read_flags(int64_t* flags) noexcept nogil:
    """While other threads may be setting them."""
    return word_load(flags)


cdef inline void run(
    Work work, void* job, Py_ssize_t chunks, int team, bint in_order
) noexcept nogil:
    cdef Py_ssize_t chunk
    team = min(team, chunks, <int>MAX_TEAM)
    if team > 1 and word_replace(&pool.taken, 0, 1):  # else another caller has the pool
        if insists or may_share(now()):
            team = min(team, 1 + hire(team - 1))
            if team > 1:
                lead(work, job, chunks, team, 1 if in_order else team)
                chunks = 0
        word_exchange(&pool.taken, 0)
    for chunk in range(chunks):
        work(job, chunk, 0)


cdef inline bint may_share(int64_t time) noexcept nogil:
    if time < pool.alone_until:
        return False
    cdef int64_t span = time - pool.watched_since, queued
    if span >= WATCH:
        queued = time_queued()
        if pool.watched == this_thread() and 3 * (queued - pool.queued_before) > span:
            pool.alone_until = time + LONGEST_ALONE
        pool.watched, pool.watched_since = this_thread(), time
        pool.queued_before = queued
    return time >= pool.alone_until


cdef int hire(int wanted) noexcept nogil:
    """Returns the workers that there are, since the system may refuse one."""
    cdef Py_ssize_t member
    if pool.workers >= wanted or not has_bell(0):
        return pool.workers
    cdef SignalMask mask
    block_signals(&mask)
    for member in range(pool.workers + 1, wanted + 1):
        if not has_bell(member) or <long>start_thread(serve, <void*>member) == -1:
            pool.alone_until = now() + LONGEST_ALONE
            break
        word_add(&pool.workers, 1)
    restore_signals(&mask)
    return pool.workers


cdef bint has_bell(Py_ssize_t member) noexcept nogil:
    cdef Seat* seat = &pool.seats[member]
    if seat.bell == NULL:
        seat.bell = allocate_lock()
        if seat.bell != NULL:
            PyThread_acquire_lock(seat.bell, WAIT_LOCK)
    return seat.bell != NULL


cdef void lead(
    Work work, void* job, Py_ssize_t chunks, int team, int ranges
) noexcept nogil:
    cdef int64_t start = now()
    cdef int k
    pool.work, pool.job, pool.range_count = work, job, ranges
    for k in range(ranges):
        pool.ranges[k].next = chunks * k // ranges
        pool.ranges[k].end = chunks * (k + 1) // ranges
    pool.jobs += 1
    word_exchange(&pool.core, this_core())
    word_exchange(&pool.door, pool.jobs << JOB_SHIFT | team << TEAM_SHIFT | OPEN)
    wake(team - 1)
    cdef int64_t own = claim_chunks(0), done = now()
    cdef int64_t each = (done - start) // max(own, 1)
    cdef int64_t end = wait_for_workers(done + min(each + SLACK, LONGEST_SPIN))
    pool.shared_time += end - start
    # A caller that got no chunk had lost its own core, which is not the workers' fault.
    if own:
        pool.credit = min(pool.credit + each * chunks - (end - start), MOST_CREDIT)
    if pool.credit < -MOST_CREDIT // 4:
        pool.alone_until = end + min(-ALONE_PER_LOSS * pool.credit, LONGEST_ALONE)
        pool.credit = 0


cdef void wake(int workers) noexcept nogil:
    cdef int member
    cdef Seat* seat
    for member in range(1, workers + 1):
        seat = &pool.seats[member]
        if word_load(&seat.asleep) and word_exchange(&seat.asleep, False):
            PyThread_release_lock(seat.bell)


cdef int64_t claim_chunks(int member) noexcept nogil:
    cdef int64_t chunk, count = 0
    cdef Range* span
    cdef int k
    for k in range(pool.range_count):
        span = &pool.ranges[(member + k) % pool.range_count]
        while word_load(&span.next) < span.end:
            chunk = word_add(&span.next, 1)
            if chunk < span.end:
                pool.work(pool.job, chunk, member)
                count += 1
    return count


cdef int64_t wait_for_workers(int64_t bedtime) noexcept nogil:
    """Shuts the door. Returns the time when the last worker had left."""
    cdef int64_t door = word_add(&pool.door, -OPEN)
    while door & INSIDE:
        if now() > bedtime and word_or(&pool.door, AWAITED) & INSIDE:
            PyThread_acquire_lock(pool.seats[0].bell, WAIT_LOCK)
        spin_once()
        door = word_load(&pool.door)
    return now()


cdef void serve(void* number) noexcept nogil:
    cdef int member = <Py_ssize_t>number
    cdef int64_t door, last_job = 0, start, idle_since = now(), idle, earned = 0
    cdef int64_t crowded_until = 0, core, shunned = -1
    cdef bint is_crowded
    cdef Cores cores
    memset(&cores, 0, sizeof(cores))
    pool.seats[member].task = this_task()
    while not word_load(&pool.retiring):
        door = word_load(&pool.door)
        if door >> JOB_SHIFT != last_job and member < (door >> TEAM_SHIFT) & 255:
            if door & OPEN and not word_replace(&pool.door, door, door + 1):
                continue
            start = now()
            if door & OPEN:
                claim_chunks(member)
                if word_add(&pool.door, -1) & (AWAITED | INSIDE) == AWAITED | 1:
                    PyThread_release_lock(pool.seats[0].bell)
            earned = max(0, earned - (start - idle_since))
            last_job, idle_since = door >> JOB_SHIFT, now()
            earned = min(earned + (idle_since - start) // 4, MOST_EARNED)
        idle = now() - idle_since
        is_crowded = idle_since < crowded_until
        if idle < (SLACK if is_crowded else earned):
            spin_once()
        elif idle < PATIENT and not is_crowded:
            yield_core()
            if now() - idle_since - idle > LONG_YIELD:
                crowded_until = now() + LONGEST_ALONE
        else:
            core = word_load(&pool.core) if is_crowded else -1
            if core != shunned:
                keep_off(&cores, core)
                shunned = core
            word_exchange(&pool.seats[member].asleep, True)
            PyThread_acquire_lock(pool.seats[member].bell, WAIT_LOCK)
            idle_since = now()
    word_add(&pool.workers, -1)


cdef class Calls:
    cdef object function
    cdef list results, errors

    cdef void make(self, Py_ssize_t index, int _member) noexcept with gil:
        try:
            if not self.errors:
                self.results[index] = self.function(index)
        except BaseException as error:
            self.errors.append(error)


def map_in_threads(function, Py_ssize_t count, int team):
    """[function(k) for k in range(count)], for a function that lets go of the GIL."""
    cdef Calls calls = Calls()
    calls.function, calls.results, calls.errors = function, [None] * count, []
    with nogil:
        share_in_order(<Work>Calls.make, <void*>calls, count, team)
    if calls.errors:
        raise calls.errors[0]
    return calls.results


def retire():
    """End the workers, unless they are in use. The next job hires new ones."""
    if not word_replace(&pool.taken, 0, 1):
        return
    cdef int hired = pool.workers
    with nogil:
        word_exchange(&pool.retiring, True)
        while word_load(&pool.workers):
            wake(hired)
            yield_core()
    tasks = [pool.seats[member].task for member in range(1, hired + 1)]
    word_exchange(&pool.retiring, False)
    word_exchange(&pool.taken, 0)
    # Linux lists a thread for a moment after its last step, and Python would count it.
    cdef int64_t deadline = now() + LONGEST_EXIT
    for task in tasks:
        while os.access(f"/proc/self/task/{task}", os.F_OK) and now() < deadline:
            yield_core()


def forget():
    memset(&pool, 0, sizeof(pool))


def insist(bint always):
    """Share every job, even where that loses time. Tests and sanitizers need this."""
    global insists
    insists = always


def shared_seconds():
    """The time so far in jobs that were offered to workers. The rest is serial."""
    return pool.shared_time / 1e9


# Python warns of a fork beside threads, and a child has none of them.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=retire, after_in_child=forget)
