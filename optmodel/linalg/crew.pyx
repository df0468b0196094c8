# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""Threads that share a list of tasks.

Tasks are claimed in their order, and a task may wait for any earlier one, so there is no deadlock. A thread
that waits sleeps, after it has yielded its core for as long as a sleep and a waking would take. Helpers are
started when a job needs them, and end after a second without one.
"""

from libc.stdlib cimport calloc, free
from posix.time cimport CLOCK_MONOTONIC, CLOCK_REALTIME, clock_gettime, timespec


cdef extern from "<sched.h>" nogil:
    int sched_yield()


cdef extern from "<pthread.h>" nogil:
    ctypedef struct pthread_t:
        pass
    ctypedef struct pthread_mutex_t:
        pass
    ctypedef struct pthread_cond_t:
        pass
    int pthread_create(pthread_t*, void*, void* (*)(void*) noexcept nogil, void*)
    int pthread_atfork(void*, void*, void (*)() noexcept nogil)
    int pthread_detach(pthread_t)
    int pthread_mutex_init(pthread_mutex_t*, void*)
    int pthread_mutex_lock(pthread_mutex_t*)
    int pthread_mutex_trylock(pthread_mutex_t*)
    int pthread_mutex_unlock(pthread_mutex_t*)
    int pthread_cond_init(pthread_cond_t*, void*)
    int pthread_cond_destroy(pthread_cond_t*)
    int pthread_cond_wait(pthread_cond_t*, pthread_mutex_t*)
    int pthread_cond_timedwait(pthread_cond_t*, pthread_mutex_t*, const timespec*)
    int pthread_cond_signal(pthread_cond_t*)
    int pthread_cond_broadcast(pthread_cond_t*)


cdef enum:
    PENDING, AWAITED, FINISHED
    IDLE_SECONDS = 1
    LEAST_ITEMS = 4  # that repay the waking of a helper
    LOCK_TRIES = 200  # the lock is held for a few instructions

cdef double WAKING = 6e-5  # seconds


cdef struct Job:
    Task task
    void* context
    const Crew* crew
    int count, claimed, stopped
    int helpers, joined, present  # that are wanted, that came, and that have not left
    int* state  # of each task
    pthread_cond_t changed
    Job* following


cdef struct Pool:
    pthread_mutex_t lock  # of the jobs too
    pthread_cond_t posted
    Job* jobs
    int idle, posts


cdef Pool pool


cdef void empty_pool() noexcept nogil:
    """Start without helpers, as the child of a fork must."""
    pthread_mutex_init(&pool.lock, NULL)
    pthread_cond_init(&pool.posted, NULL)
    pool.jobs, pool.idle = NULL, 0


empty_pool()
pthread_atfork(NULL, NULL, empty_pool)


cdef inline void lock_pool() noexcept nogil:
    cdef int _
    for _ in range(LOCK_TRIES):
        if pthread_mutex_trylock(&pool.lock) == 0:
            return
    pthread_mutex_lock(&pool.lock)


cdef inline double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef void yield_while(const int* flag, int value) noexcept nogil:
    """Yield while the flag has this value, until a sleep would pay. The caller must not hold the lock."""
    cdef double end = now() + WAKING
    while read_shared(flag) == value and now() <= end:
        sched_yield()


cdef int equip(Crew* crew, Workspace memory) except -1 with gil:
    crew.scratch_bytes += -crew.scratch_bytes & 127  # threads share no cache line
    crew.scratch, crew.equipped = <char*>memory.reserve(crew.size, crew.scratch_bytes), crew.size
    return 0


cdef int call_checkpoint(void* checkpoint) except -1 with gil:
    (<object>checkpoint)()
    return 0


cdef bint is_given_up(void* job) noexcept nogil:
    return read_shared(&(<Job*>job).stopped)


cdef void wait_for(Worker* worker, int number) noexcept nogil:
    """Return once an earlier task has finished, or the job is given up."""
    cdef Job* job = <Job*>worker.job
    if job == NULL or read_shared(&job.state[number]) == FINISHED:
        return
    yield_while(&job.state[number], PENDING)
    lock_pool()
    while job.state[number] != FINISHED and not job.stopped:
        write_shared(&job.state[number], AWAITED)
        pthread_cond_wait(&job.changed, &pool.lock)
    pthread_mutex_unlock(&pool.lock)


cdef int take_tasks(Worker* worker) except -1 nogil:
    """Run tasks while any are left. The caller holds the lock, but loses it to an exception."""
    cdef Job* job = <Job*>worker.job
    cdef int number
    while job.claimed < job.count and not job.stopped:
        number = job.claimed
        job.claimed += 1
        pthread_mutex_unlock(&pool.lock)
        job.task(job.context, worker, number)
        lock_pool()
        if job.state[number] == AWAITED:
            pthread_cond_broadcast(&job.changed)
        write_shared(&job.state[number], FINISHED)
    return 0


cdef bint help_with_a_job() noexcept nogil:
    cdef Job* job = pool.jobs
    while job != NULL and job.joined == job.helpers:
        job = job.following
    if job == NULL:
        return False
    job.joined, pool.idle = job.joined + 1, pool.idle - 1
    write_shared(&job.present, job.present + 1)
    cdef Worker worker = Worker(job.crew.scratch + job.joined * job.crew.scratch_bytes, job, NULL, 0)
    take_tasks(&worker)
    write_shared(&job.present, job.present - 1)
    pool.idle += 1
    pthread_cond_broadcast(&job.changed)
    return True


cdef bint await_post() noexcept nogil:
    """Wait until a job is posted, and say whether one was."""
    cdef timespec deadline
    cdef int posts = pool.posts
    pthread_mutex_unlock(&pool.lock)
    yield_while(&pool.posts, posts)
    lock_pool()
    clock_gettime(CLOCK_REALTIME, &deadline)
    deadline.tv_sec += IDLE_SECONDS
    return pool.posts != posts or pthread_cond_timedwait(&pool.posted, &pool.lock, &deadline) == 0


cdef void* serve(void* unused) noexcept nogil:
    lock_pool()
    while help_with_a_job() or await_post() or help_with_a_job():
        pass
    pool.idle -= 1
    pthread_mutex_unlock(&pool.lock)
    return NULL


cdef void post(Job* job) noexcept nogil:
    """Offer a job to the helpers. Those that the system refuses, or is slow to wake, are done without."""
    cdef pthread_t thread
    cdef int _
    job.following, pool.jobs = pool.jobs, job
    write_shared(&pool.posts, (pool.posts + 1) & 0xffffff)
    for _ in range(job.helpers):
        pthread_cond_signal(&pool.posted)
    while pool.idle < job.helpers and pthread_create(&thread, NULL, serve, NULL) == 0:
        pthread_detach(thread)
        pool.idle += 1


cdef void withdraw(Job* job) noexcept nogil:
    """Take a job off the list, and wait for its helpers to leave."""
    cdef Job** link = &pool.jobs
    while link[0] != job:
        link = &link[0].following
    link[0] = job.following
    cdef int present = job.present
    if present:
        pthread_mutex_unlock(&pool.lock)
        yield_while(&job.present, present)
        lock_pool()
    while job.present:
        pthread_cond_wait(&job.changed, &pool.lock)


cdef int run_tasks(Crew* crew, Task task, void* context, int count) except -1 nogil:
    """Run tasks 0 to count − 1, on the calling thread and the helpers that the crew allows."""
    cdef int number, helpers = min(crew.size, count) - 1
    cdef Job* job = <Job*>calloc(1, sizeof(Job) + count * sizeof(int)) if helpers > 0 else NULL
    cdef Worker worker = Worker(crew.scratch, job, crew.checkpoint, 0)
    if job == NULL:
        for number in range(count):
            task(context, &worker, number)
        return 0
    job.task, job.context, job.crew, job.count, job.helpers = task, context, crew, count, helpers
    job.state = <int*>(job + 1)
    pthread_cond_init(&job.changed, NULL)
    lock_pool()
    post(job)
    cdef bint raised = True
    try:
        take_tasks(&worker)
        raised = False
    finally:
        if raised:
            lock_pool()
            write_shared(&job.stopped, True)
            pthread_cond_broadcast(&job.changed)
        withdraw(job)
        pthread_mutex_unlock(&pool.lock)
        pthread_cond_destroy(&job.changed)
        free(job)
    return 0


cdef struct Items:
    Step step
    void* context
    char* first
    size_t size


cdef int item_task(void* context, Worker* worker, int number) except -1 nogil:
    cdef Items* items = <Items*>context
    items.step(items.context, items.first + number * items.size)
    return 0


cdef void share_items(
    int threads, Step step, void* context, void* items, int count, size_t size
) noexcept nogil:
    cdef Crew crew = Crew(min(threads, count // LEAST_ITEMS + 1), 0, NULL, 0, NULL)
    cdef Items job = Items(step, context, <char*>items, size)
    run_tasks(&crew, item_task, &job, count)
