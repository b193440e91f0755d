/* RoCEv2's reliable connection. Each message is divided equally among its queue pairs. */
#pragma once
#include "header.h"
#include "hosts/arrivals.h"
#include "hosts/host.h"

/* In the order of RECOVERIES in settings.py. */
enum recovery { GO_BACK_N, SELECTIVE, ANY_ORDER };

/* `settings.py` fills it. The steps and the floor are in billionths of the line's rate. */
struct transport_settings {
    i64 recovery, uses_dcqcn, pair_count, payload_bytes, ack_bytes;
    i64 has_window, naks_cut;
    i64 step, hyper_step, floor;
    ps_t round_trip, timeout, short_timeout;
    ps_t notification_gap, alpha_period, cut_period, raise_period;
};

/* DCQCN's state. Rates are shares of the line's. Its timers are worked out when they matter. */
struct rate {
    double current, target, alpha;
    ps_t changes_at; /* the sooner of the next two */
    ps_t cut_at, raise_at;
    ps_t first_heard, alpha_at; /* 0 before the first notification */
    u32 raises;                 /* since the last cut */
    bool was_notified;          /* since alpha last changed */
};

struct sent_packet {
    u16 payload;
    u8 opcode : 6;
    bool wants_ack : 1, has_arrived : 1;
};

/* A queue pair's sending end. Packets are numbered from 0, and those not acknowledged are in a
 * ring. */
struct pair {
    struct sent_packet *ring;
    u64 first, next;
    u64 resend, resend_end; /* what is to be sent again, but for those that have arrived */
    u64 message_left;       /* of its share */
    u32 mask, unasked_bytes;
    u32 message; /* the row of the last that it took a share of, or NONE */
    u16 number, path;
    ps_t free_at; /* when its rate lets the next packet go */
    ps_t heard_at, wake_at;
    struct outlet outlet;
    struct rate rate;

    u64 arrived_end;  /* one past the highest that is known to have arrived */
    u64 recovery_end; /* `next` as the recovery began */
    u64 timed_end;    /* and at `heard_at` */
    ps_t sent_at, timer_at;
    bool begins_message;
};

struct sender {
    struct sending sending;
    double ps_per_byte;
    u32 window_packets, turn;
    u32 pair_count;
    ps_t next_trail;
    struct pair pairs[];
};

struct pair_receiver {
    struct arrivals arrivals;
    u64 earlier_bytes; /* its shares of the messages that are whole */
    u64 highest;       /* that has come, even if it was not kept */
    ps_t notifies_from;
    bool has_sent_nak;
};

struct receiver {
    struct receiving receiving;
    u32 pair_count;
    struct pair_receiver pairs[];
};

INLINE const struct transport_settings *roce_settings(const struct worker *worker) {
    return worker->world->transport;
}

INLINE struct sent_packet *sent_at(const struct pair *pair, u64 number) {
    return &pair->ring[number & pair->mask];
}

INLINE u64 share_of(const struct worker *worker, const struct flow *message, u32 pair) {
    u64 count = roce_settings(worker)->pair_count;
    return count == 1 ? (u64)message->size : message->size / count + (pair < message->size % count);
}

/* IRN's is shorter where too few packets are out to draw a NAK. */
INLINE ps_t timeout_of(const struct worker *worker, const struct pair *pair) {
    return pair->next - pair->first > 3 ? roce_settings(worker)->timeout
                                        : roce_settings(worker)->short_timeout;
}

/* A WAKE event's detail is twice the pair's number, and one more for its timeout. */
INLINE void wake_for_timeout(struct worker *worker, const struct sender *sender,
                             struct pair *pair) {
    ps_t time = MAX(pair->heard_at + timeout_of(worker, pair), now(worker));
    if (time >= pair->timer_at) return;
    pair->timer_at = time;
    set_timer(worker, event_at(time, WAKE, sender->sending.row, 2 * pair->number + 1));
}

INLINE struct path_moment moment_of(const struct worker *worker, const struct sender *sender,
                                    const struct pair *pair) {
    return (struct path_moment){.least_round_trip_s =
                                    roce_settings(worker)->round_trip * (1.0 / SECOND),
                                .window = ceil(sender->window_packets * pair->rate.current),
                                .in_flight = pair->next - pair->first};
}

/* Each file calls only those that are listed before it. */

/* dcqcn.c */
void rate_catch_up(const struct transport_settings *settings, struct rate *rate, ps_t time);
void rate_hear_notification(const struct transport_settings *settings, struct rate *rate,
                            ps_t time);

/* sender.c */
void send_what_fits(struct worker *worker, struct sender *sender);
void sender_close(struct worker *worker, struct sender *sender);
void sender_free(struct flow *flow);

/* recovery.c */
void sender_hear(struct worker *worker, struct sender *sender, struct pair *pair,
                 const struct header *header);
void sender_check_timeout(struct worker *worker, struct sender *sender, struct pair *pair);

/* receiver.c */
void receiver_hear(struct worker *worker, struct flow *flow, const struct header *header,
                   bool is_marked, bool resent);
void receiver_free(struct flow *flow);
