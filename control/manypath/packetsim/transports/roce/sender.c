/* Packets out of a connection's queue pairs, in turn, and each pair at its own rate. */
#include "roce.h"

INLINE void emit(struct worker *worker, struct sender *sender, struct pair *pair,
                 struct packet *packet, struct header *header) {
    struct sending *sending = &sender->sending;
    const struct flow *flow = sending->flow;
    const struct host *hosts = worker->world->hosts;
    bool is_data = header->opcode != CLOSE;
    struct datagram datagram = {.src_ip = hosts[flow->src].ip,
                                .dst_ip = hosts[flow->dst].ip,
                                .service = is_data ? flow->service | ECT : DSCP_CONTROL << 2};
    if (RARELY(sending->chooser))
        pair->path = paths_choose(worker, sending, moment_of(worker, sender, pair));
    datagram.path = pair->path;
    header->pair = flow->src_port + pair->number;
    header->entropy = header->pair + pair->path;
    header_write(after_ip(packet), header, &datagram);
    if (RARELY(worker->world->settings.host_shim))
        shim_watch(worker, sending, is_data ? CARRIES : ENDS, HEADER_BYTES + header->payload);
    pair->outlet.queued += host_send(worker, flow->src, flow->dst, packet, &datagram) && is_data;
}

/* Returns whether the pair now has bytes of a message to send. An empty one goes on the first pair.
 */
static bool take_message(struct worker *worker, const struct sender *sender, struct pair *pair) {
    const struct flow *flows = worker->world->flows;
    for (;;) {
        u32 row = pair->message == NONE ? sender->sending.row : flows[pair->message].next;
        if (row == sender->sending.unwritten) return false;
        pair->message = row;
        pair->message_left = share_of(worker, &flows[row], pair->number);
        if ((pair->begins_message = pair->message_left || !pair->number)) return true;
    }
}

static void grow_ring(struct pair *pair) {
    u32 capacity = pair->ring ? 2 * (pair->mask + 1) : 16;
    struct sent_packet *ring = checked(malloc(capacity * sizeof *ring));
    for (u64 i = pair->first; i < pair->next; i++) ring[i & (capacity - 1)] = *sent_at(pair, i);
    free(pair->ring);
    pair->ring = ring;
    pair->mask = capacity - 1;
}

/* In packets. A window that is asked for shrinks with the rate, and IRN's does not. */
INLINE u64 window_of(const struct worker *worker, const struct sender *sender,
                     const struct pair *pair) {
    if (roce_settings(worker)->has_window) return ceil(sender->window_packets * pair->rate.current);
    return roce_settings(worker)->recovery == SELECTIVE ? sender->window_packets : LONGEST_SPAN;
}

INLINE void make_packet(struct worker *worker, const struct sender *sender, struct pair *pair) {
    const struct transport_settings *settings = roce_settings(worker);
    u32 payload = MIN(pair->message_left, (u64)settings->payload_bytes);
    bool is_last = !(pair->message_left -= payload);
    pair->unasked_bytes += payload;
    bool wants_ack = is_last || pair->unasked_bytes >= settings->ack_bytes ||
                     pair->next + 1 - pair->first >= window_of(worker, sender, pair);
    if (wants_ack) pair->unasked_bytes = 0;
    if (RARELY(!pair->ring || pair->next - pair->first > pair->mask)) grow_ring(pair);
    u8 opcode = pair->begins_message ? (is_last ? SEND_ONLY : SEND_FIRST)
                                     : (is_last ? SEND_LAST : SEND_MIDDLE);
    *sent_at(pair, pair->next++) = (struct sent_packet){payload, opcode, wants_ack, false};
    pair->begins_message = false;
}

INLINE bool has_lost_packet(struct pair *pair) {
    if (!RARELY(pair->resend < pair->resend_end)) return false;
    pair->resend = MAX(pair->resend, pair->first);
    while (pair->resend < pair->resend_end && sent_at(pair, pair->resend)->has_arrived)
        pair->resend++;
    return pair->resend < pair->resend_end;
}

/* Returns whether a packet went. */
INLINE bool send_one(struct worker *worker, struct sender *sender, struct pair *pair) {
    const struct transport_settings *settings = roce_settings(worker);
    if (RARELY(pair->rate.changes_at <= now(worker)))
        rate_catch_up(settings, &pair->rate, now(worker));
    bool resent = has_lost_packet(pair);
    u64 number = resent ? pair->resend : pair->next;
    if (number - pair->first >= window_of(worker, sender, pair)) return false;
    if (!resent && !pair->message_left && !pair->begins_message &&
        !take_message(worker, sender, pair))
        return false;
    if (pair->wake_at > now(worker) || !host_has_room(worker, &sender->sending, &pair->outlet))
        return false;
    ps_t start =
        MAX(now(worker), worker->world->hosts[sender->sending.flow->src].uplink->busy_until);
    if (pair->free_at > start) {
        pair->wake_at = pair->free_at;
        set_timer(worker, event_at(pair->wake_at, WAKE, sender->sending.row, 2 * pair->number));
        return false;
    }

    if (resent) pair->resend++;
    else make_packet(worker, sender, pair);
    const struct sent_packet *sent = sent_at(pair, number);
    double frame_time = (HEADER_BYTES + padded(sent->payload)) * sender->ps_per_byte;
    pair->free_at = pair->rate.current < 1 ? start + (ps_t)(frame_time / pair->rate.current) : 0;
    pair->sent_at = start;
    if (number == pair->first) {
        pair->heard_at = start;
        pair->timed_end = pair->next;
        wake_for_timeout(worker, sender, pair);
    }
    worker->totals.retransmissions += resent;
    struct origin origin = {sender->sending.row, pair->number, .is_data = true, .resent = resent};
    struct packet *packet = packet_blank(&worker->pool, origin);
    if (RARELY(!pair->message_left || start >= sender->next_trail) && !pair->number) {
        packet_begin_trail(packet, now(worker));
        sender->next_trail = start + 8 * settings->round_trip;
    }
    struct header header = {.opcode = sent->opcode,
                            .wants_ack = sent->wants_ack || resent,
                            .payload = sent->payload,
                            .number = number};
    emit(worker, sender, pair, packet, &header);
    return true;
}

INLINE bool is_done(struct worker *worker, struct sender *sender) {
    if (sender->sending.unwritten != NONE) return false;
    for (struct pair *pair = sender->pairs; pair < sender->pairs + sender->pair_count; pair++)
        if (pair->first < pair->next || pair->message_left || pair->begins_message ||
            take_message(worker, sender, pair))
            return false;
    return true;
}

void send_what_fits(struct worker *worker, struct sender *sender) {
    for (u32 idle = 0, number = sender->turn; idle < sender->pair_count;) {
        bool has_sent = send_one(worker, sender, &sender->pairs[number]);
        number = number + 1 == sender->pair_count ? 0 : number + 1;
        idle = has_sent ? 0 : idle + 1;
        if (has_sent) sender->turn = number;
    }
    if (RARELY(is_done(worker, sender))) sender_close(worker, sender);
}

/* It tells the rack and the receiver, and is not sent again. */
void sender_close(struct worker *worker, struct sender *sender) {
    for (struct pair *pair = sender->pairs; pair < sender->pairs + sender->pair_count; pair++) {
        if (!pair->next) continue;
        struct origin origin = {.flow = sender->sending.row, .subflow = pair->number};
        struct header header = {.opcode = CLOSE, .number = pair->next};
        emit(worker, sender, pair, packet_blank(&worker->pool, origin), &header);
    }
    sender_free(sender->sending.flow);
}

void sender_free(struct flow *flow) {
    struct sender *sender = (struct sender *)flow->sending;
    for (u32 i = 0; i < sender->pair_count; i++) free(sender->pairs[i].ring);
    flow_free_sending(flow);
}
