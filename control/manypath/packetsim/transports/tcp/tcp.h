/* The hosts' TCP, which follows Linux's. Data goes one way. Windows count segments. */
#pragma once
#include "ecn.h"
#include "headers.h"
#include "hosts/host.h"
#include "ranges.h"

#define INITIAL_WINDOW 10
#define RECEIVERS_TIMER 256 /* added to a subflow's number in a WAKE event */

/* `settings.py` fills it. */
struct transport_settings {
    i64 congestion_control, subflows, coupled, window_bytes, subflow_window_bytes, mss;
    ps_t min_rto;
};

/* A segment that has been sent, and is not yet covered by the cumulative ACK. */
struct segment {
    ps_t sent;
    u64 seq;
    u64 data; /* its place in the application's stream */
    u32 skip; /* once SACKed: how far on the next segment that may not be lies */
    u16 length;
    u8 flags;
};

enum segment_flag {
    SACKED = 1,
    LOST = 2,
    RESENT = 4, /* a retransmission is on its way */
    EVER_RESENT = 8,
    CLOSES = 16,
};

struct resend {
    u64 index;
    ps_t sent;
};

/* Segments are numbered from 0, and kept in a ring. */
struct scoreboard {
    struct segment *ring;
    u64 first, end;
    u32 mask, sacked, lost, resent;
    u64 next_lost;          /* none before this waits to be resent */
    u64 unjudged;           /* the first one sent only once whose fate RACK does not know */
    struct resend *resends; /* in the order of their sending */
    u32 first_resend, resend_count, resend_capacity;
};

struct rack {
    ps_t sent, rtt; /* of the last segment sent among those delivered */
    u64 index;
    u64 highest; /* one past the highest segment delivered */
    u64 round_end;
    u8 steps, recoveries_left;
    bool reordering_seen;
};

struct round_trip {
    ps_t smoothed, deviation, round_deviation, variation, least;
    u64 round_end;
};

enum phase { CLOSED, SYN_SENT, JOINING, ESTABLISHED };
enum congestion_state { OPEN, REDUCING, RECOVERING, TIMED_OUT };

struct sender {
    u64 unacked, next; /* sequence numbers. The SYN is 0 */
    u32 cwnd, ssthresh;
    struct outlet outlet;
    u16 most_queued, mss;
    u8 phase, state, backoff;
    bool owes_cwr, window_was_full, closed;
    double credit; /* towards one more segment of window */
    u32 most_outstanding, peer_stamp;
    u64 usage_round_end;
    ps_t timeout_at, probe_at, reorder_at;
    struct scoreboard board;
    struct round_trip rtt;
    struct rack rack;

    /* A reduction lasts until all that was sent before it is acknowledged. */
    u64 recovery_end;
    u32 cwnd_before, ssthresh_before, delivered_since, sent_since;
    /* What it takes to find that it was a mistake. */
    bool may_undo, has_resent, probe_was_resend;
    u32 first_resend_stamp, unexplained_resends;
    u64 undo_from, probe_end;

    union {
        struct cubic {
            double peak, plateau_s, reno_window;
            ps_t epoch, round_start, last_ack, round_least;
            u64 round_end;
            u32 samples;
        } cubic;
        struct dctcp {
            double alpha;
            u32 delivered, marked;
            u64 round_end;
        } dctcp;
    };
};

/* The sending end of a TCP connection, or of one subflow of MPTCP. */
struct socket {
    struct connection *connection;
    ps_t wake_at; /* its earliest entry among the timers */
    u32 ip;
    u16 port, path;
    u8 number;
    struct sender sender;
};

struct connection {
    struct sending sending;
    const struct congestion_control *control;
    u64 sent, acked; /* of the application's bytes */
    ps_t next_trail;
    u32 mss, socket_count;
    bool multipath, joined;
    struct range *stranded; /* data that a subflow has timed out with, for another to send */
    u32 first_stranded, stranded_count, stranded_capacity;
    struct socket sockets[];
};

struct receiver {
    struct ranges received;
    u64 acked, highest;
    u64 fin_end; /* 0 until the FIN has come */
    ps_t ack_at, wake_at;
    u32 peer_stamp, peer_ip;
    u16 peer_port;
    u8 number, quick_acks;
    bool echoes;
    u64 recent[MOST_SACKS]; /* a byte in each of the latest ranges */
};

/* A connection's receiving end. */
struct sink {
    struct receiving receiving;
    struct flow *flow;
    u32 row, mss;
    u8 receiver_count;
    bool multipath, echoes_each_mark;
    struct ranges received; /* MPTCP's stream */
    struct receiver receivers[];
};

/* What one ACK told the sender. */
struct news {
    u32 acked, delivered; /* segments: under the cumulative ACK, and known for the first time to
                             have arrived */
    u32 newly_lost;
    ps_t rtt; /* 0 if it gave no sample */
    bool congested, duplicate;
};

struct congestion_control {
    bool echoes_each_mark; /* as DCTCP's receiver does, and not until told to stop */
    void (*begin)(struct sender *);
    void (*hear)(struct sender *, const struct news *, ps_t now);
    /* Past slow start: the segments that the window gains. */
    double (*gain)(struct sender *, u32 delivered, ps_t now);
    u32 (*threshold_after)(struct sender *, enum congestion_state cause);
};

extern const struct congestion_control reno, cubic, dctcp;

INLINE const struct transport_settings *tcp_settings(const struct worker *worker) {
    return worker->world->transport;
}

INLINE struct segment *segment_at(const struct scoreboard *board, u64 index) {
    return &board->ring[index & board->mask];
}
INLINE u32 outstanding(const struct scoreboard *board) { return board->end - board->first; }
INLINE u32 in_flight(const struct scoreboard *board) {
    return outstanding(board) - board->sacked - board->lost + board->resent;
}
INLINE u64 segment_end(const struct segment *segment) {
    return segment->seq + segment->length + ((segment->flags & CLOSES) != 0);
}
/* Whether another segment fits a subflow's own receive window, if it has one. */
INLINE bool fits_own_window(const struct worker *worker, const struct socket *socket) {
    u64 most = tcp_settings(worker)->subflow_window_bytes;
    return !most || socket->sender.next - socket->sender.unacked + socket->connection->mss <= most;
}

INLINE bool all_is_acked(const struct connection *connection) {
    return connection->acked == connection->sending.size && connection->sending.unwritten == NONE;
}
INLINE u32 timestamp(const struct worker *worker) { return (u64)now(worker) / MICROSECOND + 1; }

INLINE struct path_moment moment_of(const struct sender *sender) {
    ps_t least = sender->rtt.least == NEVER ? 0 : sender->rtt.least;
    return (struct path_moment){.least_round_trip_s = (double)least / SECOND,
                                .window = sender->cwnd,
                                .in_flight = in_flight(&sender->board)};
}

/* An ACK names no packet's path, so the policy hears of the one that it chose last. */
INLINE void tell_policy(struct worker *worker, struct socket *socket, enum path_news news,
                        u32 delivered, ps_t rtt) {
    if (RARELY(socket->connection->sending.chooser))
        paths_hear(worker, &socket->connection->sending, moment_of(&socket->sender),
                   (struct path_feedback){news, socket->path, delivered, (double)rtt / SECOND});
}

/* Linux's short timers, cut where they would otherwise outlast a short timeout. */
INLINE ps_t short_timer(const struct worker *worker, ps_t in_linux) {
    return MIN(in_linux, tcp_settings(worker)->min_rto / 5);
}

/* Moving a timer at each ACK would cost more than all else, so only an earlier one is entered. */
INLINE void wake_by(struct worker *worker, struct socket *socket, ps_t time) {
    if (time >= socket->wake_at) return;
    socket->wake_at = time;
    set_timer(worker, event_at(time, WAKE, socket->connection->sending.row, socket->number));
}

/* Each file calls only those that are listed before it. */

/* scoreboard.c */
struct segment *board_add(struct scoreboard *board);
void board_clear_flags(struct scoreboard *board, struct segment *segment, u8 flags);
void board_note_resend(struct scoreboard *board, u64 index, ps_t now);
void board_mark_lost(struct scoreboard *board, u64 index);
void board_forget_losses(struct scoreboard *board);
bool board_find_lost(struct scoreboard *board);

/* rack.c */
void rack_delivered(struct sender *sender, u64 index, ps_t now);
void rack_hear_duplicate(struct sender *sender);
void rack_end_recovery(struct rack *rack);
u32 rack_find_losses(struct sender *sender, ps_t now);

/* deliveries.c */
void board_ack(struct sender *sender, u64 ack, ps_t now, struct news *news);
void board_sack(struct sender *sender, u64 start, u64 end, ps_t now, struct news *news);

/* recovery.c */
void begin_reduction(struct socket *socket, enum congestion_state cause);
void end_reduction(struct sender *sender);
void undo_reduction(struct sender *sender);
void reduce_in_proportion(struct sender *sender, const struct news *news);
void recover_if_lost(struct socket *socket);

/* round_trips.c */
void note_round_trip(struct worker *worker, struct sender *sender, ps_t sample);
ps_t timeout_of(const struct worker *worker, const struct sender *sender);
void plan_tail_probe(struct worker *worker, struct socket *socket);

/* segments.c */
void size_small_queue(struct sender *sender);
bool has_room(struct worker *worker, struct socket *socket);
void send_control(struct worker *worker, struct socket *socket, u8 flags, enum multipath option);
void send_segment(struct worker *worker, struct socket *socket, struct segment *segment);
void send_again(struct worker *worker, struct socket *socket, u64 index);
enum multipath opening_option(const struct socket *socket);
void socket_connect(struct worker *worker, struct socket *socket);

/* multipath.c */
void multipath_hear(struct worker *worker, struct connection *connection,
                    const struct header *header);
void multipath_strand(struct socket *socket);
struct socket *multipath_choose(struct worker *worker, struct connection *connection);
bool multipath_take_stranded(struct connection *connection, struct range *data);
double linked_gain(struct socket *socket);

/* sender.c */
bool send_new(struct worker *worker, struct socket *socket);
void send_what_fits(struct worker *worker, struct connection *connection);

/* acks.c */
void sender_hear(struct worker *worker, struct socket *socket, const struct header *header);

/* timeouts.c */
void socket_wake(struct worker *worker, struct socket *socket);

/* connection.c */
void connection_open(struct worker *worker, const struct sending *start,
                     const struct congestion_control *control);
void connection_close(struct worker *worker, struct connection *connection, u8 flags);
void connection_free(struct flow *flow);
void socket_hear_reply(struct worker *worker, struct socket *socket, const struct header *header);

/* receiver.c */
void receiver_hear(struct worker *worker, struct sink *sink, struct receiver *receiver,
                   const struct header *header, bool resent);
void receiver_wake(struct worker *worker, struct sink *sink, struct receiver *receiver);
