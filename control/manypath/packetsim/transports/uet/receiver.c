/* The receiving end. It keeps every packet, in whatever order, and has no timer. */
#include "uet.h"

void receiver_free(struct flow *flow) {
    if (flow->receiving) free(((struct receiver *)flow->receiving)->arrivals.ring);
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
                                .path = header->entropy - header->connection,
                                .service = DSCP_CONTROL << 2};
    header_write(after_ip(packet), header, 0, &datagram);
    host_send(worker, flow->dst, flow->src, packet, &datagram);
}

/* The bitmap has the packet that is answered, and with it the highest that it can. */
static void acknowledge(struct worker *worker, const struct flow *flow, struct receiver *receiver,
                        struct header *header, u64 number) {
    const struct arrivals *arrivals = &receiver->arrivals;
    i64 latest = (i64)MIN(arrivals->end, number + BITMAP_PACKETS) - BITMAP_PACKETS;
    u64 base = MIN((u64)MAX(latest, (i64)arrivals->expected), number);
    header->kind = ACK;
    header->back = number - base;
    header->expected = arrivals->expected;
    header->received_bytes = receiver->frame_bytes;
    for (u64 i = MAX(base, arrivals->expected); i < MIN(arrivals->end, base + BITMAP_PACKETS); i++)
        header->bitmap |= (u64)(*arrival_at(arrivals, i) != 0) << (i - base);
    receiver->unacked_bytes = 0;
    reply(worker, flow, header);
}

/* A message is whole when those before it are too. So only the last can count bytes past a hole. */
INLINE void keep(struct worker *worker, struct flow *flow, struct receiver *receiver, u64 number,
                 u32 payload) {
    struct arrivals *arrivals = &receiver->arrivals;
    arrivals_add(arrivals, number, payload);
    receiver->frame_bytes += HEADER_BYTES + payload;
    receiver->unacked_bytes += HEADER_BYTES + payload;
    bool is_last = receiver->receiving.arriving->next == NONE;
    flow_delivered(worker, flow, is_last ? arrivals->bytes : arrivals->ordered_bytes);
}

inline void receiver_hear(struct worker *worker, struct flow *flow, const struct datagram *datagram,
                          const struct header *header) {
    if (RARELY(!flow->receiving)) {
        flow->receiving = zeroed(1, sizeof(struct receiver));
        flow->receiving->arriving = flow;
    }
    struct receiver *receiver = (struct receiver *)flow->receiving;
    const struct arrivals *arrivals = &receiver->arrivals;
    u64 number = widen_24(header->number, arrivals->expected);
    tread_lines(worker, receiver, sizeof *receiver);
    if (arrivals->ring) tread(worker->footprint, arrival_at(arrivals, number));
    struct header answer = {.entropy = header->entropy,
                            .connection = header->connection,
                            .flags = (header->flags & RESENT) | (is_marked(datagram) ? MARKED : 0),
                            .number = header->number};
    if (RARELY(has_arrived(arrivals, number))) {
        worker->totals.duplicates += datagram->size > UET_BYTES;
        return acknowledge(worker, flow, receiver, &answer, number);
    }
    if (RARELY(is_trimmed(datagram))) {
        answer.kind = NACK;
        answer.flags |= datagram->service >> 2 == DSCP_TRIMMED_LAST ? LAST_HOP : 0;
        return reply(worker, flow, &answer);
    }
    worker->totals.reordered += number < arrivals->end && !(header->flags & RESENT);
    bool is_urgent = !arrivals->end || header->flags & WANTS_ACK || is_marked(datagram);
    keep(worker, flow, receiver, number, datagram->size - UET_BYTES);
    /* A packet that asked for an ACK may have overtaken some that will not. */
    bool is_whole = arrivals->expected == arrivals->end;
    is_urgent |= receiver->owes_ack && is_whole;
    receiver->owes_ack = !is_whole && (receiver->owes_ack || header->flags & WANTS_ACK);
    if (is_urgent || receiver->unacked_bytes >= uet_settings(worker)->ack_bytes)
        acknowledge(worker, flow, receiver, &answer, number);
}
