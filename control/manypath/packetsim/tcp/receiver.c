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

void receiver_ack(struct world *world, struct socket *socket, const struct range *duplicate) {
    const struct connection *connection = socket->connection;
    struct receiver *receiver = &socket->receiver;
    bool closes = receiver->fin_seen && receiver->received.next > connection->size + 1;
    struct header header = {
        .seq = 1,
        .ack = receiver->received.next,
        .echo = receiver->peer_stamp,
        .flags = ACK | (receiver->echoes ? ECE : 0) | (closes ? FIN : 0),
        .multipath = connection->multipath ? DATA_ACK : PLAIN,
        .data_ack = connection->received.next,
    };
    if (receiver->received.count || duplicate) {
        u32 most = MOST_SACKS - connection->multipath;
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
    host_send(world, socket, &header, (struct origin){0}, false);
}

static void answer_syn(struct world *world, struct socket *socket, const struct header *syn) {
    struct receiver *receiver = &socket->receiver;
    if (receiver->received.next > 1) return;
    receiver->received.next = receiver->acked = 1;
    receiver->quick_acks = QUICK_ACKS;
    receiver->peer_stamp = syn->stamp;
    struct header header = {
        .ack = 1, .echo = syn->stamp, .flags = SYN | ACK | ECE, .multipath = syn->multipath};
    host_send(world, socket, &header, (struct origin){0}, false);
}

/* Returns whether the ACK may not wait. */
static bool hear_marks(struct world *world, struct socket *socket, const struct header *header) {
    struct receiver *receiver = &socket->receiver;
    bool marked = (header->service & 3) == CONGESTION_EXPERIENCED, urgent = header->flags & CWR;
    if (socket->connection->control->echoes_each_mark) {
        if (marked == receiver->echoes) return urgent;
        if (receiver->ack_at != NEVER) receiver_ack(world, socket, NULL);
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

static void deliver(struct world *world, struct socket *socket, const struct header *header) {
    struct connection *connection = socket->connection;
    if (header->multipath == MAPPING)
        ranges_add(&connection->received, header->data_seq, header->data_seq + header->payload);
    u64 readable =
        connection->multipath ? connection->received.next : socket->receiver.received.next - 1;
    flow_delivered(world, connection, MIN(readable, connection->size));
}

void receiver_hear(struct world *world, struct socket *socket, const struct header *header,
                   bool resent) {
    struct receiver *receiver = &socket->receiver;
    struct ranges *received = &receiver->received;
    if (RARELY(header->flags & SYN)) return answer_syn(world, socket, header);
    if (RARELY(header->multipath == JOIN)) return receiver_ack(world, socket, NULL);
    bool closes = header->flags & FIN;
    if (!header->payload && !closes) return;
    struct range span = {.start = widen(header->seq, received->next)};
    span.end = span.start + header->payload + closes;
    /* RFC 7323: the stamp to echo is that of the segment which the next ACK answers first. */
    if (span.start <= receiver->acked && (int32_t)(header->stamp - receiver->peer_stamp) > 0)
        receiver->peer_stamp = header->stamp;
    bool urgent = hear_marks(world, socket, header) || received->count || closes;
    if (RARELY(!ranges_add(received, span.start, span.end))) {
        totals(world)->duplicates++;
        receiver->quick_acks = QUICK_ACKS;
        note_as_latest(receiver, span.start);
        return receiver_ack(world, socket, &span);
    }
    totals(world)->reordered += span.end < receiver->highest && !resent;
    receiver->highest = MAX(receiver->highest, span.end);
    receiver->fin_seen |= closes;
    if (received->count) note_as_latest(receiver, span.start);
    deliver(world, socket, header);
    if (urgent || received->count || receiver->quick_acks ||
        received->next - receiver->acked > socket->connection->mss) {
        receiver_ack(world, socket, NULL);
    } else if (receiver->ack_at == NEVER) {
        receiver->ack_at = now(world) + short_timer(world, DELAYED_ACK);
        wake_by(world, socket, receiver->ack_at);
    }
}
