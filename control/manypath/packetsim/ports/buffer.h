/* What a switch's queue does with a frame that must wait: it takes, marks, trims or drops it. */
#pragma once
#include "queue.h"

/* In the order of `Overflow` in transports/interface.py. */
enum overflow { DROPS_TAIL, DROPS_EITHER, TRIMS };

#define HEADER_BUFFERS 2 /* the queue of headers is this many times as large as the others */

/* `bits` are random. */
INLINE void mark_by_chance(struct worker *worker, struct packet *packet, double chance, u64 bits) {
    if (chance == 1 || bits < out_of_all_bits(chance))
        worker->totals.ecn_marks +=
            mark_congestion(packet_bytes(packet), packet->stored, packet->size);
}

INLINE bool is_hosts_own(const struct worker *worker, const struct link *link) {
    return RARELY(link->host != NONE) && is_host(worker->world, link->src);
}

/* A queue that drops its tail, and marks what joins it. Returns whether the frame finds room. */
INLINE bool admit(struct worker *worker, const struct link *link, const struct queue *queue,
                  struct packet *packet, u32 arrived_on) {
    i64 bytes = (i64)queue->bytes + packet->size;
    if (2 * bytes > link->buffer_bytes && arrived_on != NONE)
        send_notice(worker, arrived_on, worker->world->inlets[arrived_on].src_owner);
    if (bytes > link->buffer_bytes) return false;
    if (is_hosts_own(worker, link)) return true;
    double chance = chance_of_mark(&link->marking, queue->count, queue->bytes);
    if (chance) mark_by_chance(worker, packet, chance, chance < 1 ? random_bits(worker) : 0);
    worker->deepest_queue_bytes = MAX(worker->deepest_queue_bytes, bytes);
    return true;
}

INLINE bool fits(const struct link *link, u32 priority, i64 more_bytes) {
    i64 room = (i64)link->buffer_bytes * (priority == HEADERS ? HEADER_BUFFERS : 1);
    return link->queues[priority].bytes + more_bytes <= room;
}

/* A coin picks the frame that a full queue gives up: the new one, or the last before it. Or else
 * flows would lock into phase, and the same one would always lose. */
static inline struct packet *pick_loser(struct worker *worker, struct link *link, u32 priority,
                                        struct packet *packet) {
    struct queue *queue = &link->queues[priority];
    if (!queue->count || link->host != NONE || random_bits(worker) & 1) return packet;
    struct waiting_frame last = queue_last(queue);
    if (!fits(link, priority, (i64)packet->size - last.size)) return packet;
    count_out(link, queue, last.size, now(worker));
    queue_push(queue, packet);
    count_in(link, queue, packet->size, now(worker));
    return last.packet;
}

/* Cuts off the payload, and says so in the DSCP. Returns whether there was one to cut. */
static inline bool trim(struct worker *worker, const struct link *link, struct packet *packet) {
    u8 *frame = packet_bytes(packet);
    u8 *ip = packet->origin.is_data ? find_ipv4(frame, packet->stored, packet->size) : NULL;
    if (!ip) return false;
    bool is_last_hop = is_host(worker->world, worker->world->inlets[link->number].node);
    u32 total_bytes = frame + packet->stored - ip;
    ip[1] = (is_last_hop ? DSCP_TRIMMED_LAST : DSCP_TRIMMED) << 2 | (ip[1] & 3);
    ip[2] = total_bytes >> 8;
    ip[3] = total_bytes;
    renew_checksum(ip);
    packet->size = packet->stored;
    packet->origin.is_data = false;
    worker->totals.trims++;
    return true;
}

/* For a frame that does not fit. Returns what is left to join the headers, or NULL. */
static __attribute__((noinline, unused)) struct packet *
overflow(struct worker *worker, struct link *link, u32 priority, struct packet *packet) {
    if (priority != HEADERS) packet = pick_loser(worker, link, priority, packet);
    if (worker->world->settings.overflow == TRIMS && trim(worker, link, packet) &&
        fits(link, HEADERS, packet->size))
        return packet;
    link_drop(worker, link, packet, &worker->totals.queue_drops);
    return NULL;
}
