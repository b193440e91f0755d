/* What a switch's queue does with a frame that must wait: it drops it, marks it or just takes it.
 */
#pragma once
#include "link.h"

INLINE bool deserves_mark(struct worker *worker, const struct link *link,
                          const struct queue *queue) {
    double chance = chance_of_mark(&link->marking, queue->count, queue->bytes);
    return chance && (chance == 1 || random_bits(worker) < out_of_all_bits(chance));
}

/* Returns whether the frame finds room. */
INLINE bool admit(struct worker *worker, const struct link *link, const struct queue *queue,
                  struct packet *packet, u32 arrived_on) {
    i64 bytes = (i64)queue->bytes + packet->size;
    if (2 * bytes > link->buffer_bytes && arrived_on != NONE)
        send_notice(worker, arrived_on, worker->world->inlets[arrived_on].src_owner);
    if (bytes > link->buffer_bytes) return false;
    if (RARELY(link->host != NONE) && is_host(worker->world, link->src)) return true;
    if (deserves_mark(worker, link, queue))
        worker->totals.ecn_marks +=
            mark_congestion(packet_bytes(packet), packet->stored, packet->size);
    worker->deepest_queue_bytes = MAX(worker->deepest_queue_bytes, bytes);
    return true;
}
