/* The receiving end. It keeps every packet, in whatever order, and has no timer. */
#include "uet.h"

#define SMALLEST_RING 16

INLINE u16 *size_at(const struct receiver *receiver, u64 number) {
    return &receiver->sizes[number & receiver->mask];
}

static void grow_sizes(struct receiver *receiver, u64 span) {
    u32 capacity = SMALLEST_RING;
    while (capacity <= span) capacity *= 2;
    u16 *sizes = zeroed(capacity, sizeof *sizes);
    for (u64 i = receiver->expected; i < receiver->end; i++)
        sizes[i & (capacity - 1)] = *size_at(receiver, i);
    free(receiver->sizes);
    receiver->sizes = sizes;
    receiver->mask = capacity - 1;
}

void receiver_free(struct flow *flow) {
    if (flow->receiving) free(((struct receiver *)flow->receiving)->sizes);
    free(flow->receiving);
    flow->receiving = NULL;
    flow->is_closed = true;
}

/* On the path that the same entropy gives in the other direction. */
INLINE void reply(struct worker *worker, const struct flow *flow, struct header *header) {
    const struct world *world = worker->world;
    struct origin origin = {.flow = flow - world->flows};
    struct packet *packet = packet_blank(&worker->pool, origin);
    struct datagram datagram = {.src_ip = world->hosts[flow->dst].ip,
                                .dst_ip = world->hosts[flow->src].ip,
                                .service = DSCP_CONTROL << 2};
    header_write(after_ip(packet), header, 0, &datagram);
    host_send(worker, flow->dst, flow->src, packet, &datagram);
}

/* The bitmap has the packet that is answered, and with it the highest that it can. */
static void acknowledge(struct worker *worker, const struct flow *flow, struct receiver *receiver,
                        struct header *header, u64 number) {
    i64 latest = (i64)MIN(receiver->end, number + BITMAP_PACKETS) - BITMAP_PACKETS;
    u64 base = MIN((u64)MAX(latest, (i64)receiver->expected), number);
    header->kind = ACK;
    header->back = number - base;
    header->expected = receiver->expected;
    header->received_bytes = receiver->frame_bytes;
    for (u64 i = MAX(base, receiver->expected); i < MIN(receiver->end, base + BITMAP_PACKETS); i++)
        header->bitmap |= (u64)(*size_at(receiver, i) != 0) << (i - base);
    receiver->unacked_bytes = 0;
    reply(worker, flow, header);
}

/* A message is whole when those before it are too. So only the last can count bytes past a hole. */
INLINE void keep(struct worker *worker, struct flow *flow, struct receiver *receiver, u64 number,
                 u32 frame_bytes) {
    *size_at(receiver, number) = frame_bytes;
    receiver->end = MAX(receiver->end, number + 1);
    receiver->frame_bytes += frame_bytes;
    receiver->unacked_bytes += frame_bytes;
    receiver->payload_bytes += frame_bytes - HEADER_BYTES;
    for (u16 *size; *(size = size_at(receiver, receiver->expected)); receiver->expected++) {
        receiver->ordered_bytes += *size - HEADER_BYTES;
        *size = 0;
    }
    bool is_last = receiver->receiving.arriving->next == NONE;
    flow_delivered(worker, flow, is_last ? receiver->payload_bytes : receiver->ordered_bytes);
}

inline void receiver_hear(struct worker *worker, struct flow *flow, const struct datagram *datagram,
                          const struct header *header) {
    if (RARELY(!flow->receiving)) {
        flow->receiving = zeroed(1, sizeof(struct receiver));
        flow->receiving->arriving = flow;
    }
    struct receiver *receiver = (struct receiver *)flow->receiving;
    i64 ahead = widen_24(header->number, receiver->expected) - receiver->expected;
    u64 number = receiver->expected + ahead;
    if (RARELY(!receiver->sizes || ahead > receiver->mask)) grow_sizes(receiver, MAX(ahead, 0));
    tread_lines(worker, receiver, sizeof *receiver);
    tread(worker->footprint, size_at(receiver, number));
    bool is_new = ahead >= 0 && !*size_at(receiver, number);
    struct header answer = {.entropy = header->entropy,
                            .connection = header->connection,
                            .flags = (header->flags & RESENT) | (is_marked(datagram) ? MARKED : 0),
                            .number = header->number};
    if (RARELY(!is_new)) {
        worker->totals.duplicates += datagram->size > UET_BYTES;
        return acknowledge(worker, flow, receiver, &answer, number);
    }
    if (RARELY(is_trimmed(datagram))) {
        answer.kind = NACK;
        answer.flags |= datagram->service >> 2 == DSCP_TRIMMED_LAST ? LAST_HOP : 0;
        return reply(worker, flow, &answer);
    }
    worker->totals.reordered += number < receiver->end && !(header->flags & RESENT);
    bool is_urgent = !receiver->end || header->flags & WANTS_ACK || is_marked(datagram);
    keep(worker, flow, receiver, number, ETHERNET_BYTES + IPV4_BYTES + datagram->size);
    /* A packet that asked for an ACK may have overtaken some that will not. */
    bool is_whole = receiver->expected == receiver->end;
    is_urgent |= receiver->owes_ack && is_whole;
    receiver->owes_ack = !is_whole && (receiver->owes_ack || header->flags & WANTS_ACK);
    if (is_urgent || receiver->unacked_bytes >= uet_settings(worker)->ack_bytes)
        acknowledge(worker, flow, receiver, &answer, number);
}
