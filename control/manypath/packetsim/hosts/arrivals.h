/* Which numbered packets a receiver has, where it keeps those that come early. */
#pragma once
#include "core/basics.h"

#define SMALLEST_RING 16
/* From the first packet that is missing to the last one sent. Numbers have 24 bits on the wire. */
#define LONGEST_SPAN (1 << 22)

struct arrivals {
    u16 *ring; /* from `expected` on: each packet's payload and one more, or 0 if it is missing */
    u32 mask;
    u64 expected, end;        /* the first that is missing, and one past the highest */
    u64 bytes, ordered_bytes; /* of payload: all, and that before `expected` */
};

INLINE u16 *arrival_at(const struct arrivals *arrivals, u64 number) {
    return &arrivals->ring[number & arrivals->mask];
}

INLINE bool has_arrived(const struct arrivals *arrivals, u64 number) {
    return number < arrivals->expected || (number < arrivals->end && *arrival_at(arrivals, number));
}

static __attribute__((noinline, unused)) void arrivals_grow(struct arrivals *arrivals, u64 span) {
    u32 capacity = SMALLEST_RING;
    while (capacity <= span) capacity *= 2;
    u16 *ring = zeroed(capacity, sizeof *ring);
    for (u64 i = arrivals->expected; i < arrivals->end; i++)
        ring[i & (capacity - 1)] = *arrival_at(arrivals, i);
    free(arrivals->ring);
    arrivals->ring = ring;
    arrivals->mask = capacity - 1;
}

/* For a packet that has not arrived before. */
INLINE void arrivals_add(struct arrivals *arrivals, u64 number, u32 payload) {
    arrivals->bytes += payload;
    if (number == arrivals->end && number == arrivals->expected) {
        arrivals->expected = ++arrivals->end;
        arrivals->ordered_bytes += payload;
        return;
    }
    if (RARELY(!arrivals->ring || number - arrivals->expected > arrivals->mask))
        arrivals_grow(arrivals, number - arrivals->expected);
    *arrival_at(arrivals, number) = payload + 1;
    arrivals->end = MAX(arrivals->end, number + 1);
    for (u16 *kept; *(kept = arrival_at(arrivals, arrivals->expected)); arrivals->expected++) {
        arrivals->ordered_bytes += *kept - 1;
        *kept = 0;
    }
}
