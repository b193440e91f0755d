/* The places in memory that one packet needed. In a large network they have left the cache by the
 * time that its flow's next packet comes, and whoever keeps the footprint can fetch them ahead. */
#pragma once
#include "base.h"

#define FOOTPRINT_PLACES 16

struct footprint {
    const void **places; /* NULL where nobody asks */
    u32 count;
};

INLINE void tread(struct footprint *footprint, const void *place) {
    if (footprint->places && footprint->count < FOOTPRINT_PLACES)
        footprint->places[footprint->count++] = place;
}
