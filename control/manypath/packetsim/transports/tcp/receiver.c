/* The receiving end: when to acknowledge (RFC 5681), SACK and DSACK (RFC 2018 and 2883), and the
 * echo of ECN marks (RFC 3168, and RFC 8257 for DCTCP). */
#include "tcp.h"

#define DELAYED_ACK (40 * MILLISECOND)
/* Linux acknowledges this many segments singly at the start, and after a duplicate. */
#define QUICK_ACKS 16
#define QUICK_ACKS_AFTER_MARK 2

static void add_sack(struct header *header, u32 most, const struct range *range) {
    if (!range || header->sack_count == most) return;
    for (u32 i = 0; i < header->sack_count; i++)
        if (header->sacks[i][0] == (u32)range->start && header->sacks[i][1] == (u32)range->end)
            return;
    header->sacks[header->sack_count][0] = range->start;
    header->sacks[header->sack_count++][1] = range->end;
}

INLINE void reply(struct worker *worker, const struct sink *sink, const struct receiver *receiver,
                  struct header *header) {
    const struct flow *flow = sink->flow;
    header->src_port = flow->dst_port;
    header->dst_port = receiver->peer_port;
    header->stamp = timestamp(worker);
    header->service = sink->echoes_each_mark ? ECT : NOT_ECT;
    struct origin origin = {.flow = sink->row, .subflow = receiver->number};
    struct packet *packet = packet_blank(&worker->pool, origin);
    struct datagram datagram = {.src_ip = worker->world->hosts[flow->dst].ip,
                                .dst_ip = receiver->peer_ip};
    header_write(after_ip(packet), header, &datagram);
    host_send(worker, flow->dst, flow->src, packet, &datagram);
}

INLINE bool has_all(const struct receiver *receiver) {
    return receiver->fin_end && receiver->received.next >= receiver->fin_end;
}

static void receiver_ack(struct worker *worker, const struct sink *sink, struct receiver *receiver,
                         const struct range *duplicate) {
    struct header header = {
        .seq = 1,
        .ack = receiver->received.next,
        .echo = receiver->peer_stamp,
        .flags = ACK | (receiver->echoes ? ECE : 0) | (has_all(receiver) ? FIN : 0),
        .multipath = sink->multipath ? DATA_ACK : PLAIN,
        .data_ack = sink->received.next,
    };
    if (receiver->received.count || duplicate) {
        u32 most = MOST_SACKS - sink->multipath;
        for (u32 i = 0; i < MOST_SACKS; i++)
            add_sack(&header, most - (duplicate != NULL),
                     ranges_around(&receiver->received, receiver->recent[i]));
        if (duplicate) {
            memmove(header.sacks + 1, header.sacks, header.sack_count++ * sizeof *header.sacks);
            header.sacks[0][0] = duplicate->start;
            header.sacks[0][1] = duplicate->end;
        }
    }
    receiver->acked = receiver->received.next;
    receiver->ack_at = NEVER;
    receiver->quick_acks -= receiver->quick_acks > 0;
    reply(worker, sink, receiver, &header);
}

static void answer_syn(struct worker *worker, struct sink *sink, struct receiver *receiver,
                       const struct header *syn) {
    if (receiver->received.next > 1) return;
    receiver->received.next = receiver->acked = 1;
    receiver->quick_acks = QUICK_ACKS;
    receiver->peer_stamp = syn->stamp;
    struct header header = {.ack = 1,
                            .echo = syn->stamp,
                            .mss = tcp_settings(worker)->mss,
                            .flags = SYN | ACK | ECE,
                            .multipath = syn->multipath};
    reply(worker, sink, receiver, &header);
}

/* Returns whether the ACK may not wait. */
static bool hear_marks(struct worker *worker, struct sink *sink, struct receiver *receiver,
                       const struct header *header) {
    bool marked = (header->service & 3) == CONGESTION_EXPERIENCED, urgent = header->flags & CWR;
    if (sink->echoes_each_mark) {
        if (marked == receiver->echoes) return urgent;
        if (receiver->ack_at != NEVER) receiver_ack(worker, sink, receiver, NULL);
        receiver->echoes = marked;
        return true;
    }
    if (header->flags & CWR) receiver->echoes = false;
    /* A segment that could not be marked is a retransmission. */
    if ((marked && !receiver->echoes) || (header->service & 3) == NOT_ECT)
        receiver->quick_acks = MAX(receiver->quick_acks, QUICK_ACKS_AFTER_MARK);
    receiver->echoes |= marked;
    return urgent;
}

static void note_as_latest(struct receiver *receiver, u64 seq) {
    const struct range *own = ranges_around(&receiver->received, seq);
    if (!own) return;
    u64 carried = seq;
    for (u32 i = 0; i < MOST_SACKS; i++) {
        u64 older = receiver->recent[i];
        receiver->recent[i] = carried;
        carried = older;
        if (older < receiver->received.next || (own->start <= older && older < own->end)) break;
    }
}

static void deliver(struct worker *worker, struct sink *sink, const struct receiver *receiver,
                    const struct header *header) {
    if (header->multipath == MAPPING)
        ranges_add(&sink->received, header->data_seq, header->data_seq + header->payload);
    flow_delivered(worker, sink->flow,
                   sink->multipath ? sink->received.next
                                   : receiver->received.next - 1 - has_all(receiver));
}

static void wake_for_ack(struct worker *worker, const struct sink *sink,
                         struct receiver *receiver) {
    if (receiver->ack_at >= receiver->wake_at) return;
    receiver->wake_at = receiver->ack_at;
    set_timer(worker,
              event_at(receiver->ack_at, WAKE, sink->row, RECEIVERS_TIMER + receiver->number));
}

void receiver_wake(struct worker *worker, struct sink *sink, struct receiver *receiver) {
    if (receiver->wake_at != now(worker)) return;
    if (receiver->ack_at <= now(worker)) receiver_ack(worker, sink, receiver, NULL);
    receiver->wake_at = NEVER;
    wake_for_ack(worker, sink, receiver);
}

void receiver_hear(struct worker *worker, struct sink *sink, struct receiver *receiver,
                   const struct header *header, bool resent) {
    struct ranges *received = &receiver->received;
    if (RARELY(header->flags & SYN)) return answer_syn(worker, sink, receiver, header);
    if (RARELY(header->multipath == JOIN)) return receiver_ack(worker, sink, receiver, NULL);
    bool closes = header->flags & FIN;
    if (!header->payload && !closes) return;
    struct range span = {.start = widen(header->seq, received->next)};
    span.end = span.start + header->payload + closes;
    /* RFC 7323: the stamp to echo is that of the segment which the next ACK answers first. */
    if (span.start <= receiver->acked && (int32_t)(header->stamp - receiver->peer_stamp) > 0)
        receiver->peer_stamp = header->stamp;
    bool urgent = hear_marks(worker, sink, receiver, header) || received->count || closes;
    if (RARELY(!ranges_add(received, span.start, span.end))) {
        worker->totals.duplicates++;
        receiver->quick_acks = QUICK_ACKS;
        note_as_latest(receiver, span.start);
        return receiver_ack(worker, sink, receiver, &span);
    }
    worker->totals.reordered += span.end < receiver->highest && !resent;
    receiver->highest = MAX(receiver->highest, span.end);
    if (closes) receiver->fin_end = span.end;
    if (received->count) note_as_latest(receiver, span.start);
    deliver(worker, sink, receiver, header);
    if (urgent || received->count || receiver->quick_acks ||
        received->next - receiver->acked > sink->mss) {
        receiver_ack(worker, sink, receiver, NULL);
    } else if (receiver->ack_at == NEVER) {
        receiver->ack_at = now(worker) + short_timer(worker, DELAYED_ACK);
        wake_for_ack(worker, sink, receiver);
    }
}
