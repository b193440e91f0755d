/* Memory for all the engine's small things, the switches' tables among them.
 *
 * The C library would scatter them among Python's objects, over more pages than the processor can
 * keep track of. Here they lie together on huge pages, and freed blocks are kept for the next run.
 * This comes first in the source, to stand in for the library's calls in every file. */
#pragma once
#include "basics.h"

#ifndef SANITIZED

#define GRAIN 16
#define LARGEST_BLOCK (64 << 10)

struct block {
    size_t grains; /* with this heading */
    struct block *next_spare;
};

static struct {
    pthread_mutex_t lock;
    u8 *next, *end;
    struct block *spare[LARGEST_BLOCK / GRAIN + 1];
} arena = {.lock = PTHREAD_MUTEX_INITIALIZER};

static inline struct block *arena_carve(size_t grains) {
    /* Or every switch's counters would compete for the same few sets of the cache. */
    if (grains * GRAIN >= 4096) arena.next += MIN(5 * CACHE_LINE, arena.end - arena.next);
    if (grains * GRAIN % CACHE_LINE == 0) arena.next += -(uintptr_t)arena.next % CACHE_LINE;
    if ((size_t)(arena.end - arena.next) < grains * GRAIN) {
        arena.next = zeroed_lines(HUGE_PAGE, 1);
        arena.end = arena.next + HUGE_PAGE;
    }
    arena.next += grains * GRAIN;
    return (struct block *)(arena.next - grains * GRAIN);
}

static __attribute__((noinline, unused)) void *arena_take(size_t bytes) {
    size_t grains = (bytes + GRAIN - 1) / GRAIN + 1;
    struct block *block;
    if (grains > LARGEST_BLOCK / GRAIN) {
        block = checked(malloc(grains * GRAIN));
    } else {
        pthread_mutex_lock(&arena.lock);
        if ((block = arena.spare[grains])) arena.spare[grains] = block->next_spare;
        else block = arena_carve(grains);
        pthread_mutex_unlock(&arena.lock);
    }
    block->grains = grains;
    return block + 1;
}

static __attribute__((noinline, unused)) void arena_give_back(void *memory) {
    if (!memory) return;
    struct block *block = (struct block *)memory - 1;
    if (block->grains > LARGEST_BLOCK / GRAIN) return free(block);
    pthread_mutex_lock(&arena.lock);
    block->next_spare = arena.spare[block->grains];
    arena.spare[block->grains] = block;
    pthread_mutex_unlock(&arena.lock);
}

/* Large ones come from the library, whose pages are not touched until they are used. */
static inline void *arena_zeroed(size_t count, size_t size) {
    size_t grains = (count * size + GRAIN - 1) / GRAIN + 1;
    if (grains <= LARGEST_BLOCK / GRAIN) return memset(arena_take(count * size), 0, count * size);
    struct block *block = zeroed(grains, GRAIN);
    block->grains = grains;
    return block + 1;
}

static inline void *arena_resize(void *old, size_t bytes) {
    void *new = arena_take(bytes);
    if (old) memcpy(new, old, MIN(bytes, (((struct block *)old - 1)->grains - 1) * GRAIN));
    arena_give_back(old);
    return new;
}

#define malloc arena_take
#define zeroed arena_zeroed
#define realloc arena_resize
#define free arena_give_back

#endif
