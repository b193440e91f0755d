/* What the sender makes of an ACK, of a NACK, and of silence. */
#include "uet.h"

INLINE void tell_policy(struct worker *worker, struct sender *sender, enum path_news news, u16 path,
                        u32 packets, ps_t round_trip) {
    if (sender->sending.chooser)
        paths_hear(worker, &sender->sending, moment_of(worker, sender),
                   (struct path_feedback){news, path, packets, round_trip * (1.0 / SECOND)});
}

INLINE void end_flight(struct worker *worker, struct sender *sender,
                       const struct sent_packet *packet) {
    sender->asking -= packet->wants_ack;
    if (sender->sending.chooser) paths_forget(worker, &sender->sending, packet->path);
}

/* Returns whether this is news. The flight goes by the receiver's count, which has this packet. */
INLINE bool note_delivery(struct worker *worker, struct sender *sender, u64 number) {
    struct sent_packet *packet = sent_at(sender, number);
    if (packet->state == DELIVERED) return false;
    if (RARELY(packet->state == TO_RESEND)) {
        sender->lost--;
        sender->flight_bytes += frame_of(packet);
    } else {
        end_flight(worker, sender, packet);
    }
    packet->state = DELIVERED;
    return true;
}

static void note_loss(struct worker *worker, struct sender *sender, u64 number, bool was_trimmed) {
    struct sent_packet *packet = sent_at(sender, number);
    control_of(worker)->hear_loss(worker, sender, frame_of(packet), was_trimmed);
    packet->state = TO_RESEND;
    end_flight(worker, sender, packet);
    sender->flight_bytes -= frame_of(packet);
    sender->next_lost = sender->lost++ ? MIN(sender->next_lost, number) : number;
}

INLINE bool is_in_flight(const struct sender *sender, u64 number) {
    return number - sender->first < sender->next - sender->first &&
           sent_at(sender, number)->state == IN_FLIGHT;
}

/* 0 unless it is known which copy of the packet was answered. */
INLINE ps_t round_trip_of(struct worker *worker, struct sender *sender, u64 number, u8 flags) {
    if (!is_in_flight(sender, number) || sent_at(sender, number)->resends != (flags & RESENT))
        return 0;
    ps_t round_trip = MAX(now(worker) - sent_at(sender, number)->sent, 1);
    if (RARELY(round_trip < sender->window.least_round_trip))
        note_least_round_trip(worker, &sender->window, round_trip);
    return round_trip;
}

/* Returns how many packets are newly known to have arrived. */
INLINE u32 note_deliveries(struct worker *worker, struct sender *sender,
                           const struct header *header, u64 number) {
    u32 packets = 0;
    i64 expected = MIN((i64)widen_24(header->expected, sender->first), (i64)sender->next);
    for (; (i64)sender->first < expected; sender->first++)
        packets += note_delivery(worker, sender, sender->first);
    for (u64 bits = header->bitmap; bits; bits &= bits - 1) {
        u64 arrived = number - header->back + __builtin_ctzll(bits);
        if (arrived - sender->first < sender->next - sender->first)
            packets += note_delivery(worker, sender, arrived);
    }
    while (sender->first < sender->next && sent_at(sender, sender->first)->state == DELIVERED)
        sender->first++;
    return packets;
}

void sender_hear(struct worker *worker, struct sender *sender, const struct header *header) {
    u64 number = widen_24(header->number, sender->first);
    ps_t round_trip = round_trip_of(worker, sender, number, header->flags);
    enum path_news of_path = header->flags & MARKED ? PATH_MARKED : PATH_CLEAR;
    u32 packets = 0;
    if (RARELY(header->kind == NACK)) {
        if (!is_in_flight(sender, number)) return;
        note_loss(worker, sender, number, true);
        if (!(header->flags & LAST_HOP)) of_path = PATH_TRIMMED;
    } else {
        /* An ACK may have been overtaken by a later one. */
        u64 bytes = MAX((int32_t)(header->received_bytes - (u32)sender->reported_bytes), 0);
        sender->reported_bytes += bytes;
        sender->flight_bytes -= bytes;
        packets = note_deliveries(worker, sender, header, number);
        ps_t delay = round_trip ? round_trip - sender->window.least_round_trip : -1;
        control_of(worker)->hear_ack(worker, sender,
                                     (struct news){bytes, delay, header->flags & MARKED});
    }
    tell_policy(worker, sender, of_path, header->entropy - header->connection, packets, round_trip);
    send_what_fits(worker, sender);
}

/* Each packet has the same time, from when it was last sent. One timer serves them all. */
void sender_wake(struct worker *worker, struct sender *sender) {
    ps_t timeout = uet_settings(worker)->timeout;
    sender->wake_at = NEVER;
    for (u64 number = sender->first; number < sender->next; number++) {
        const struct sent_packet *packet = sent_at(sender, number);
        if (packet->state != IN_FLIGHT) continue;
        if (packet->sent + timeout > now(worker)) {
            sender->wake_at = MIN(sender->wake_at, packet->sent + timeout);
            if (!packet->resends) break; /* all later ones were sent later */
            continue;
        }
        worker->totals.timeouts++;
        sender->sending.flow->timeouts++;
        note_loss(worker, sender, number, false);
        tell_policy(worker, sender, PATH_TIMED_OUT, packet->path, 0, 0);
    }
    if (sender->wake_at != NEVER)
        set_timer(worker, event_at(sender->wake_at, WAKE, sender->sending.row, 0));
    send_what_fits(worker, sender);
}
