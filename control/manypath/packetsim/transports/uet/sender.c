/* Packets out of a connection: those that were lost first, and each on a path of its own. */
#include "uet.h"

INLINE void emit(struct worker *worker, struct sender *sender, struct packet *packet,
                 struct header *header, u16 path, u32 payload) {
    const struct flow *flow = sender->sending.flow;
    const struct host *hosts = worker->world->hosts;
    bool is_data = header->kind == DATA;
    struct datagram datagram = {.src_ip = hosts[flow->src].ip,
                                .dst_ip = hosts[flow->dst].ip,
                                .path = path,
                                .service = is_data ? flow->service | ECT : DSCP_CONTROL << 2};
    header->connection = flow->src_port;
    header->entropy = flow->src_port + path;
    header_write(after_ip(packet), header, payload, &datagram);
    if (RARELY(worker->world->settings.host_shim))
        shim_watch(worker, &sender->sending, is_data ? CARRIES : ENDS, HEADER_BYTES + payload);
    sender->outlet.queued += host_send(worker, flow->src, flow->dst, packet, &datagram) && is_data;
}

INLINE u16 choose(struct worker *worker, struct sender *sender) {
    struct sending *sending = &sender->sending;
    return sending->chooser ? paths_choose(worker, sending, moment_of(worker, sender)) : 0;
}

static void send_packet(struct worker *worker, struct sender *sender, u64 number) {
    struct sent_packet *sent = sent_at(sender, number);
    const struct link *uplink = worker->world->hosts[sender->sending.flow->src].uplink;
    bool is_last = sender->packed_bytes == sender->sending.size;
    sent->path = choose(worker, sender);
    sent->state = IN_FLIGHT;
    sent->sent = MAX(now(worker), uplink->busy_until);
    sender->flight_bytes += frame_of(sent);
    sent->wants_ack =
        sent->resends || is_last || sender->flight_bytes + frame_of(sent) >= sender->window.bytes;
    sender->asking += sent->wants_ack;
    if (sender->wake_at == NEVER) {
        sender->wake_at = sent->sent + uet_settings(worker)->timeout;
        set_timer(worker, event_at(sender->wake_at, WAKE, sender->sending.row, 0));
    }

    struct origin origin = {.flow = sender->sending.row, .is_data = true, .resent = sent->resends};
    struct packet *packet = packet_blank(&worker->pool, origin);
    if (RARELY(is_last || now(worker) >= sender->next_trail)) {
        packet_begin_trail(packet, now(worker));
        sender->next_trail = now(worker) + uet_settings(worker)->timeout;
    }
    struct header header = {.kind = DATA,
                            .flags =
                                (sent->resends ? RESENT : 0) | (sent->wants_ack ? WANTS_ACK : 0),
                            .number = number};
    emit(worker, sender, packet, &header, sent->path, sent->payload);
}

static void grow_ring(struct sender *sender) {
    u32 capacity = sender->ring ? 2 * (sender->mask + 1) : 8;
    struct sent_packet *ring = checked(malloc(capacity * sizeof *ring));
    for (u64 i = sender->first; i < sender->next; i++)
        ring[i & (capacity - 1)] = *sent_at(sender, i);
    free(sender->ring);
    sender->ring = ring;
    sender->mask = capacity - 1;
}

/* A window that shrank may be full of packets that will draw no ACK. Then one more goes, and asks.
 */
INLINE bool may_send(struct worker *worker, struct sender *sender, u32 frame_bytes) {
    bool hears_nothing = !sender->asking && sender->flight_bytes < uet_settings(worker)->ack_bytes;
    return (sender->flight_bytes + frame_bytes <= sender->window.bytes || hears_nothing) &&
           host_has_room(worker, &sender->sending, &sender->outlet);
}

static bool resend(struct worker *worker, struct sender *sender) {
    sender->next_lost = MAX(sender->next_lost, sender->first);
    while (sent_at(sender, sender->next_lost)->state != TO_RESEND) sender->next_lost++;
    struct sent_packet *lost = sent_at(sender, sender->next_lost);
    if (!may_send(worker, sender, frame_of(lost))) return false;
    lost->resends += lost->resends < UINT8_MAX;
    sender->lost--;
    worker->totals.retransmissions++;
    send_packet(worker, sender, sender->next_lost);
    return true;
}

/* A connection with no bytes still sends one packet. */
INLINE bool send_new(struct worker *worker, struct sender *sender) {
    u64 left = sender->sending.size - sender->packed_bytes, span = sender->next - sender->first;
    u32 payload = MIN(left, (u64)uet_settings(worker)->payload_bytes);
    if ((!left && sender->next) || span == LONGEST_SPAN ||
        !may_send(worker, sender, HEADER_BYTES + payload))
        return false;
    if (RARELY(!sender->ring || span > sender->mask)) grow_ring(sender);
    *sent_at(sender, sender->next) = (struct sent_packet){.payload = payload};
    sender->packed_bytes += payload;
    send_packet(worker, sender, sender->next++);
    return true;
}

void send_what_fits(struct worker *worker, struct sender *sender) {
    while (RARELY(sender->lost) ? resend(worker, sender) : send_new(worker, sender)) continue;
    const struct sending *sending = &sender->sending;
    if (RARELY(sender->first == sender->next && sender->next) && sending->unwritten == NONE &&
        sender->packed_bytes == sending->size)
        sender_close(worker, sender);
}

/* It tells the rack and the receiver, and is not sent again. */
void sender_close(struct worker *worker, struct sender *sender) {
    struct packet *packet =
        packet_blank(&worker->pool, (struct origin){.flow = sender->sending.row});
    struct header header = {.kind = CLOSE, .number = sender->next};
    emit(worker, sender, packet, &header, choose(worker, sender), 0);
    sender_free(sender->sending.flow);
}

void sender_free(struct flow *flow) {
    free(((struct sender *)flow->sending)->ring);
    flow_free_sending(flow);
}
