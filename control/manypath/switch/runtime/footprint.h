/* The places in memory that one packet needed. In a large network they have left the cache by the
 * time that its flow's next packet comes, and whoever keeps the footprint can fetch them ahead. */
#pragma once
#include "base.h"

#define FOOTPRINT_PLACES 30

struct footprint {
    u32 owner;
    u16 count;
    u16 moves; /* its places change from packet to packet, and all of the packet is read */
    int32_t places[FOOTPRINT_PLACES]; /* in cache lines from here. A wrong one does no harm */
};

/* `footprint` is NULL where nobody asks. */
INLINE void tread(struct footprint *footprint, const void *place) {
    if (__builtin_expect(footprint != NULL, 0) && footprint->count < FOOTPRINT_PLACES)
        footprint->places[footprint->count++] = ((intptr_t)place - (intptr_t)footprint) >> 6;
}

INLINE void fetch_footprint(const struct footprint *footprint) {
    for (u32 i = 0; i < footprint->count; i++)
        __builtin_prefetch((const void *)((intptr_t)footprint + (i64)footprint->places[i] * 64));
}
