/* Packets come in slabs, and pass between the threads in bundles. */
#include "packet.h"

#define SMALL_SLABS 8

static void add_bundle(struct depot *depot, struct packet *first) {
    RESERVE(depot->bundles, depot->bundle_capacity, depot->bundle_count + 1);
    depot->bundles[depot->bundle_count++] = first;
}

static void add_slab(struct depot *depot) {
    u32 count =
        depot->slab_count < SMALL_SLABS ? BUNDLE_PACKETS : HUGE_PAGE / sizeof(struct packet);
    struct packet *slab = zeroed_lines(count, sizeof *slab);
    RESERVE(depot->slabs, depot->slab_capacity, depot->slab_count + 1);
    depot->slabs[depot->slab_count++] = slab;
    for (u32 i = 0; i < count; i++) {
        if ((i + 1) % BUNDLE_PACKETS) slab[i].next = &slab[i + 1];
        if (i % BUNDLE_PACKETS == 0) add_bundle(depot, &slab[i]);
    }
}

__attribute__((noinline)) void pool_refill(struct pool *pool) {
    struct depot *depot = pool->depot;
    pthread_mutex_lock(&depot->lock);
    if (!depot->bundle_count) add_slab(depot);
    pool->spare = depot->bundles[--depot->bundle_count];
    pthread_mutex_unlock(&depot->lock);
    pool->count = BUNDLE_PACKETS;
}

__attribute__((noinline)) void pool_unload(struct pool *pool) {
    struct packet *first = pool->spare, *last = first;
    for (u32 i = 1; i < BUNDLE_PACKETS; i++) last = last->next;
    pool->spare = last->next;
    pool->count -= BUNDLE_PACKETS;
    last->next = NULL;
    pthread_mutex_lock(&pool->depot->lock);
    add_bundle(pool->depot, first);
    pthread_mutex_unlock(&pool->depot->lock);
}

void depot_clear(struct depot *depot) {
    for (u32 i = 0; i < depot->slab_count; i++) free_lines(depot->slabs[i]);
    free(depot->slabs);
    free(depot->bundles);
    pthread_mutex_destroy(&depot->lock);
}
