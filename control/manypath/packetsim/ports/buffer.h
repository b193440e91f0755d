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

/* What the queue may hold now. A shared buffer's threshold is Choudhury and Hahne's dynamic one. */
INLINE i64 room_of(const struct world *world, const struct link *link, const struct queue *queue) {
    if (!RARELY(link->shares_buffer)) return link->buffer_bytes;
    const struct shared_buffer *buffer = port_of(world, link)->buffer;
    return MIN((i64)(buffer->alpha * buffer->free_bytes), queue->bytes + buffer->free_bytes);
}

/* For a queue that drops its tail. */
INLINE bool finds_room(struct worker *worker, const struct link *link, const struct queue *queue,
                       u32 size, u32 arrived_on) {
    i64 bytes = (i64)queue->bytes + size, room = room_of(worker->world, link, queue);
    if (2 * bytes > room && arrived_on != NONE)
        send_notice(worker, arrived_on, worker->world->inlets[arrived_on].src_owner);
    return bytes <= room;
}

/* The same, where a queue marks what joins it. */
INLINE bool admit(struct worker *worker, const struct link *link, const struct queue *queue,
                  struct packet *packet, u32 arrived_on) {
    if (!finds_room(worker, link, queue, packet->size, arrived_on)) return false;
    i64 bytes = (i64)queue->bytes + packet->size;
    if (is_hosts_own(worker, link)) return true;
    double chance = chance_of_mark(&link->marking, queue->count, queue->bytes);
    if (chance) mark_by_chance(worker, packet, chance, chance < 1 ? random_bits(worker) : 0);
    worker->deepest_queue_bytes = MAX(worker->deepest_queue_bytes, bytes);
    return true;
}

INLINE bool fits(const struct worker *worker, const struct link *link, u32 priority,
                 i64 more_bytes) {
    const struct queue *queue = &link->queues[priority];
    if (priority == HEADERS)
        return queue->bytes + more_bytes <= HEADER_BUFFERS * (i64)link->buffer_bytes;
    return queue->bytes + more_bytes <= room_of(worker->world, link, queue);
}

/* A coin picks the frame that a full queue gives up: the new one, or the last before it. Or else
 * flows would lock into phase, and the same one would always lose. */
static inline struct packet *pick_loser(struct worker *worker, struct link *link, u32 priority,
                                        struct packet *packet) {
    struct queue *queue = &link->queues[priority];
    if (!queue->count || link->host != NONE || random_bits(worker) & 1) return packet;
    struct waiting_frame last = queue_last(queue);
    if (!fits(worker, link, priority, (i64)packet->size - last.size)) return packet;
    count_out(worker->world, link, queue, last.size, now(worker));
    queue_push(queue, packet);
    count_in(worker->world, link, queue, packet->size, now(worker));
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
        fits(worker, link, HEADERS, packet->size))
        return packet;
    link_drop(worker, link, packet, &worker->totals.queue_drops);
    return NULL;
}
