/* The threads that share a window. Python's own is the first worker. */
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>

#include "world.h"

/* The next window is mostly microseconds away. But spinning is ruinous where cores are shared, so
 * a thread soon offers its own to others, and then sleeps. */
#define SPINS 2000
#define YIELDS 200

/* A number that only grows, and that threads wait for. */
struct tally {
    _Atomic u64 count;
    _Atomic u32 sleepers;
    pthread_mutex_t lock;
    pthread_cond_t grown;
} OWN_LINES;

struct crew {
    struct tally begun, ended;
    bool is_stopping;
    u32 count;
    pthread_t threads[];
};

static void await_count(struct tally *tally, u64 count) {
    for (u32 tries = 0; tries < SPINS + YIELDS; tries++) {
        if (tally->count >= count) return;
        if (tries >= SPINS) sched_yield();
#ifdef __x86_64__
        __builtin_ia32_pause();
#endif
    }
    pthread_mutex_lock(&tally->lock);
    tally->sleepers++;
    while (tally->count < count) pthread_cond_wait(&tally->grown, &tally->lock);
    tally->sleepers--;
    pthread_mutex_unlock(&tally->lock);
}

static u64 add_one(struct tally *tally) {
    u64 count = ++tally->count;
    if (tally->sleepers) {
        pthread_mutex_lock(&tally->lock);
        pthread_cond_broadcast(&tally->grown);
        pthread_mutex_unlock(&tally->lock);
    }
    return count;
}

static void *work(void *given) {
    struct worker *worker = given;
    struct crew *crew = worker->world->crew;
    for (u64 windows = 1;; windows++) {
        await_count(&crew->begun, windows);
        if (crew->is_stopping) return NULL;
        run_window(worker);
        add_one(&crew->ended);
    }
}

/* Returns whether every worker has its thread. */
bool crew_start(struct world *world) {
    u32 wanted = world->settings.worker_count - 1;
    if (!world->crew) {
        struct crew *crew = zeroed_lines(1, sizeof *crew + wanted * sizeof(pthread_t));
        for (struct tally **each = (struct tally *[]){&crew->begun, &crew->ended, NULL}; *each;
             each++) {
            pthread_mutex_init(&(*each)->lock, NULL);
            pthread_cond_init(&(*each)->grown, NULL);
        }
        world->crew = crew;
        /* Signals are for Python's thread. */
        sigset_t all, before;
        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        while (crew->count < wanted && !pthread_create(&crew->threads[crew->count], NULL, work,
                                                       &world->workers[crew->count + 1]))
            crew->count++;
        pthread_sigmask(SIG_SETMASK, &before, NULL);
    }
    return world->crew->count == wanted;
}

void crew_run_window(struct world *world) {
    struct crew *crew = world->crew;
    u64 windows = add_one(&crew->begun);
    run_window(&world->workers[0]);
    await_count(&crew->ended, windows * crew->count);
}

void crew_stop(struct world *world) {
    struct crew *crew = world->crew;
    if (!crew) return;
    crew->is_stopping = true;
    add_one(&crew->begun);
    for (u32 i = 0; i < crew->count; i++) pthread_join(crew->threads[i], NULL);
    free_lines(crew);
}
