/* A transport that takes packets in any order. Windows count whole frames' bytes. */
#pragma once
#include "header.h"
#include "hosts/arrivals.h"
#include "hosts/host.h"

#define LARGEST_WINDOW_BYTES (1 << 30)

/* `settings.py` fills it. */
struct transport_settings {
    i64 window_control, payload_bytes, ack_bytes, least_cap_bytes;
    ps_t round_trip; /* the network's longest, with empty queues */
    ps_t target_delay, timeout;
};

enum packet_state { IN_FLIGHT, TO_RESEND, DELIVERED };

struct sent_packet {
    ps_t sent;
    u16 payload, path;
    u8 state, resends;
    bool wants_ack;
};

struct window {
    double bytes, most_bytes;
    ps_t least_round_trip;
    double bytes_per_ps;
    /* NSCC's. */
    double scale, credit, mean_delay;
    u64 unadjusted_bytes, calm_bytes, period_bytes;
    i64 ignored_bytes; /* still to be reported, before marks and trims count again */
    ps_t adjusted_at, cut_at, period_end;
    bool was_trimmed, is_surging;
};

/* Packets are numbered from 0. Those from `first` to `next` are in a ring. */
struct sender {
    struct sending sending;
    struct outlet outlet;
    struct sent_packet *ring;
    u64 first, next;
    u64 next_lost; /* none before this waits to be resent */
    u32 mask, lost;
    u32 asking;         /* packets in flight that want an ACK */
    u64 packed_bytes;   /* of the application's */
    u64 reported_bytes; /* the most that the receiver has said it has */
    i64 flight_bytes;
    ps_t wake_at, next_trail;
    struct window window;
};

struct receiver {
    struct receiving receiving;
    struct arrivals arrivals;
    u64 frame_bytes;
    u32 unacked_bytes;
    bool owes_ack; /* when no hole is left */
};

/* What one ACK told the sender. */
struct news {
    u64 bytes;
    ps_t delay; /* the round trip less the least one, or -1 if it gave no sample */
    bool marked;
};

struct window_control {
    void (*begin)(struct worker *, struct sender *);
    void (*hear_ack)(struct worker *, struct sender *, struct news);
    void (*hear_loss)(struct worker *, struct sender *, u32 bytes, bool was_trimmed);
};

extern const struct window_control nscc, fixed_window;

INLINE const struct transport_settings *uet_settings(const struct worker *worker) {
    return worker->world->transport;
}

/* In the order of WINDOW_CONTROLS in settings.py. */
INLINE const struct window_control *control_of(const struct worker *worker) {
    return uet_settings(worker)->window_control ? &fixed_window : &nscc;
}

INLINE struct sent_packet *sent_at(const struct sender *sender, u64 number) {
    return &sender->ring[number & sender->mask];
}

INLINE u32 frame_of(const struct sent_packet *packet) { return HEADER_BYTES + packet->payload; }

INLINE u32 full_frame(const struct worker *worker) { return worker->world->settings.frame_bytes; }

/* One and a half times what the path holds. It shrinks once the path proves to be shorter. */
INLINE void note_least_round_trip(const struct worker *worker, struct window *window, ps_t time) {
    window->least_round_trip = time;
    window->most_bytes = MAX(MIN(1.5 * time * window->bytes_per_ps, LARGEST_WINDOW_BYTES),
                             uet_settings(worker)->least_cap_bytes);
}

INLINE struct path_moment moment_of(const struct worker *worker, const struct sender *sender) {
    return (struct path_moment){
        .least_round_trip_s = sender->window.least_round_trip * (1.0 / SECOND),
        .window = (u32)sender->window.bytes / full_frame(worker),
        .in_flight =
            ((u32)MAX(sender->flight_bytes, 0) + full_frame(worker) - 1) / full_frame(worker),
    };
}

/* Each file calls only those that are listed before it. */

/* sender.c */
void send_what_fits(struct worker *worker, struct sender *sender);
void sender_close(struct worker *worker, struct sender *sender);
void sender_free(struct flow *flow);

/* replies.c */
void sender_hear(struct worker *worker, struct sender *sender, const struct header *header);
void sender_wake(struct worker *worker, struct sender *sender);

/* receiver.c */
void receiver_hear(struct worker *worker, struct flow *flow, const struct datagram *datagram,
                   const struct header *header);
void receiver_free(struct flow *flow);
