/* The receiving end of a connection's queue pairs. */
#include "roce.h"

void receiver_free(struct flow *flow) {
    struct receiver *receiver = (struct receiver *)flow->receiving;
    for (u32 i = 0; receiver && i < receiver->pair_count; i++)
        free(receiver->pairs[i].arrivals.ring);
    free(receiver);
    flow->receiving = NULL;
    flow->is_closed = true;
}

INLINE void reply(struct worker *worker, const struct flow *flow, struct header header) {
    const struct world *world = worker->world;
    struct origin origin = {.flow = flow - world->flows, .subflow = header.pair - flow->src_port};
    struct packet *packet = packet_blank(&worker->pool, origin);
    struct datagram datagram = {.src_ip = world->hosts[flow->dst].ip,
                                .dst_ip = world->hosts[flow->src].ip,
                                .path = header.entropy - header.pair,
                                .service = DSCP_CONTROL << 2};
    header_write(after_ip(packet), &header, &datagram);
    host_send(worker, flow->dst, flow->src, packet, &datagram);
}

/* A message is whole when each pair has its share in order. Only the last counts bytes past a hole.
 */
INLINE void deliver(struct worker *worker, struct flow *flow, struct receiver *receiver) {
    for (const struct flow *message = NULL; message != receiver->receiving.arriving;) {
        message = receiver->receiving.arriving;
        u64 bytes = 0;
        for (u32 i = 0; i < receiver->pair_count; i++) {
            const struct pair_receiver *pair = &receiver->pairs[i];
            u64 has = message->next == NONE ? pair->arrivals.bytes : pair->arrivals.ordered_bytes;
            bytes += MIN(has - pair->earlier_bytes, share_of(worker, message, i));
        }
        flow_delivered(worker, flow, receiver->receiving.earlier_bytes + bytes);
        for (u32 i = 0; message != receiver->receiving.arriving && i < receiver->pair_count; i++)
            receiver->pairs[i].earlier_bytes += share_of(worker, message, i);
    }
}

INLINE struct receiver *receiver_of(const struct worker *worker, struct flow *flow) {
    if (!RARELY(!flow->receiving)) return (struct receiver *)flow->receiving;
    u32 count = roce_settings(worker)->pair_count;
    struct receiver *receiver = zeroed(1, sizeof *receiver + count * sizeof *receiver->pairs);
    *receiver = (struct receiver){.receiving.arriving = flow, .pair_count = count};
    flow->receiving = &receiver->receiving;
    return receiver;
}

inline void receiver_hear(struct worker *worker, struct flow *flow, const struct header *header,
                          bool is_marked, bool resent) {
    const struct transport_settings *settings = roce_settings(worker);
    struct receiver *receiver = receiver_of(worker, flow);
    struct pair_receiver *pair = &receiver->pairs[header->pair - flow->src_port];
    struct arrivals *arrivals = &pair->arrivals;
    tread(worker->footprint, receiver);
    tread_lines(worker, pair, sizeof *pair);
    struct header answer = {
        .entropy = header->entropy, .pair = header->pair, .opcode = NOTIFICATION};
    if (RARELY(is_marked) && settings->uses_dcqcn && now(worker) >= pair->notifies_from) {
        pair->notifies_from = now(worker) + settings->notification_gap;
        worker->totals.notifications++;
        reply(worker, flow, answer);
    }

    u64 number = widen_24(header->number, arrivals->expected);
    bool is_early = number > arrivals->expected, is_new = !has_arrived(arrivals, number);
    bool had_hole = arrivals->expected < arrivals->end;
    worker->totals.duplicates += !is_new;
    worker->totals.reordered += !resent && number < pair->highest;
    pair->highest = MAX(pair->highest, number);
    if (is_new && !(is_early && settings->recovery == GO_BACK_N)) {
        arrivals_add(arrivals, number, header->payload);
        pair->has_sent_nak = false;
        deliver(worker, flow, receiver);
    }
    /* Go-back-N asks once for each gap. IRN asks for as long as it has one. */
    bool is_nak = settings->recovery == GO_BACK_N
                      ? is_early
                      : settings->recovery == SELECTIVE && arrivals->expected < arrivals->end;
    if (RARELY(is_nak) && settings->recovery == GO_BACK_N) {
        if (pair->has_sent_nak) return;
        pair->has_sent_nak = true;
    }
    if (!(header->wants_ack || is_early || had_hole || !is_new)) return;
    answer.opcode = ACKNOWLEDGE;
    answer.syndrome = is_nak ? OUT_OF_SEQUENCE : ACKED;
    answer.number = arrivals->expected - !is_nak;
    answer.trigger = number;
    reply(worker, flow, answer);
}
