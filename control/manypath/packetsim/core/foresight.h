/* Fetching from memory what the coming events will need. It changes no result.
 *
 * A thousand hosts' links, packets and tables fit no cache, and one packet would wait for a dozen
 * misses in a row. So each arrival leaves a footprint for the next one of its flow on its link, and
 * each turn one for the group's other events. */
#pragma once
#include "world.h"

#define FORESIGHT_FROM_LINKS 1500
#define FOOTPRINTS_PER_LINK 16
/* How many of the batch's items ahead. Each step reads only what the step before has fetched. */
#define PACKETS_AHEAD 24
#define FOOTPRINTS_AHEAD 14
#define PLACES_AHEAD 5
#define RENEWED_ONCE_IN 32

INLINE u32 owner_of(const struct arrival *item) {
    u64 subject = (u32)item->key;
    return (subject << 32 | (item->packet ? item->packet->origin.flow : NONE - 1)) *
               0x9E3779B97F4A7C15 >>
           32;
}

INLINE struct footprint *footprint_of(const struct worker *worker, u32 owner) {
    return &worker->footprints[owner >> worker->footprint_shift];
}

INLINE bool leaves_trail(const struct arrival *item) {
    return item->packet && item->packet->origin.leaves_trail;
}

INLINE void look_ahead(const struct worker *worker, const struct arrival *item,
                       const struct arrival *end) {
    if (item + PACKETS_AHEAD < end) {
        const struct arrival *far = item + PACKETS_AHEAD;
        __builtin_prefetch(far->packet ? (void *)far->packet
                                       : &worker->world->groups[(u32)far->key]);
    }
    if (item + FOOTPRINTS_AHEAD < end) {
        const u8 *footprint = (u8 *)footprint_of(worker, owner_of(item + FOOTPRINTS_AHEAD));
        __builtin_prefetch(footprint);
        __builtin_prefetch(footprint + CACHE_LINE);
        if (RARELY(leaves_trail(item + FOOTPRINTS_AHEAD)))
            __builtin_prefetch(&item[FOOTPRINTS_AHEAD].packet->trail);
    }
    if (item + PLACES_AHEAD < end) {
        const struct arrival *near = item + PLACES_AHEAD;
        const struct footprint *footprint = footprint_of(worker, owner_of(near));
        fetch_footprint(footprint);
        if (RARELY(leaves_trail(near))) __builtin_prefetch(near->packet->trail);
        if (footprint->moves && near->packet) __builtin_prefetch((u8 *)near->packet + CACHE_LINE);
    }
}

/* In a small network, only the packets that waited in a queue have left the cache. */
INLINE void fetch_packet_ahead(const struct arrival *item, const struct arrival *end) {
    const u8 *packet = (u8 *)MIN(item + PLACES_AHEAD, end - 1)->packet;
    __builtin_prefetch(packet);
    __builtin_prefetch((void *)((uintptr_t)packet + CACHE_LINE));
}

/* Returns the item's footprint, emptied, if it is to be made anew. */
INLINE struct footprint *footprint_to_renew(const struct worker *worker,
                                            const struct arrival *item) {
    u32 owner = owner_of(item);
    struct footprint *footprint = footprint_of(worker, owner);
    bool is_stale = footprint->owner != owner || footprint->moves ||
                    (item->key * 0x9E3779B97F4A7C15 >> 32) % RENEWED_ONCE_IN == 0;
    if (item->packet && !is_stale) return NULL;
    footprint->owner = owner;
    footprint->count = footprint->moves = 0;
    return footprint;
}
