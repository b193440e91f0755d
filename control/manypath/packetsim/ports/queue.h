/* First in, first out. The counts are kept apart, since a fair queue has them too. */
#pragma once
#include "link.h"

#define SIZE_SHIFT 48

INLINE u64 *queue_slot(const struct queue *queue, u32 place) {
    return &queue->ring[(queue->first + place) & (queue->capacity - 1)];
}

static __attribute__((noinline, unused)) void queue_grow(struct queue *queue) {
    u32 capacity = MAX(2 * queue->capacity, 8);
    u64 *ring = checked(malloc(capacity * sizeof *ring));
    for (u32 i = 0; i < queue->count; i++) ring[i] = *queue_slot(queue, i);
    free(queue->ring);
    *queue = (struct queue){ring, 0, capacity, queue->bytes, queue->count};
}

INLINE void queue_push(struct queue *queue, struct packet *packet) {
    if (RARELY(queue->count == queue->capacity)) queue_grow(queue);
    /* A queue that keeps running empty stays within one cache line. */
    queue->first &= -(u32)(queue->count > 0);
    *queue_slot(queue, queue->count) = (u64)packet->size << SIZE_SHIFT | (uintptr_t)packet;
}

INLINE struct waiting_frame frame_in(u64 slot) {
    return (struct waiting_frame){(struct packet *)(slot & ((1ULL << SIZE_SHIFT) - 1)),
                                  slot >> SIZE_SHIFT};
}

INLINE struct waiting_frame queue_pop(struct queue *queue) {
    u64 slot = *queue_slot(queue, 0);
    queue->first++;
    return frame_in(slot);
}

INLINE struct waiting_frame queue_last(const struct queue *queue) {
    return frame_in(*queue_slot(queue, queue->count - 1));
}

/* The counts, for a frame that has joined one of the link's queues. */
INLINE void count_in(const struct world *world, struct link *link, struct queue *queue, u32 size,
                     ps_t time) {
    if (RARELY(link->shares_buffer)) port_of(world, link)->buffer->free_bytes -= size;
    queue->bytes += size;
    queue->count++;
    link->waiting++;
    link->waited -= (i128)time * size;
}

INLINE void count_out(const struct world *world, struct link *link, struct queue *queue, u32 size,
                      ps_t time) {
    if (RARELY(link->shares_buffer)) port_of(world, link)->buffer->free_bytes += size;
    queue->bytes -= size;
    queue->count--;
    link->waiting--;
    link->waited += (i128)time * size;
}
