/* What is sent, and when: retransmissions first, then new data, while the windows and the host's
 * queue have room. */
#include "tcp.h"

#define FEWEST_PER_BURST 2
#define LARGEST_BURST_BYTES 65536
#define BURST_HALVES_EVERY (512 * MICROSECOND)

/* Small queues: a socket keeps two bursts waiting in its host, where Linux would have two
 * super-packets to segment. A burst is a millisecond's data, and more over a short round trip. */
void size_small_queue(struct sender *sender) {
    u64 halvings = sender->rtt.least / BURST_HALVES_EVERY;
    u64 burst = halvings < 16 ? (LARGEST_BURST_BYTES >> halvings) / TCP_MSS : 0;
    if (halvings) burst += (u64)sender->cwnd * MILLISECOND / sender->rtt.smoothed;
    sender->most_queued = 2 * MIN(MAX(burst, FEWEST_PER_BURST), LARGEST_BURST_BYTES / TCP_MSS);
}

/* A segment with no data, which is not kept for resending. */
void send_control(struct world *world, struct socket *socket, u8 flags, enum multipath option) {
    struct connection *connection = socket->connection;
    struct sender *sender = &socket->sender;
    struct header header = {.echo = sender->peer_stamp,
                            .service = connection->flow->service,
                            .flags = flags,
                            .multipath = option};
    struct origin origin = {0};
    if (flags & SYN) {
        sender->rack.sent = now(world);
        if (!socket->number) origin.trail = trail_begin(&connection->trail, true);
    } else {
        header.seq = sender->next;
        header.ack = 1 + (connection->acked > connection->size);
    }
    host_send(world, socket, &header, origin, true);
}

static void send_segment(struct world *world, struct socket *socket, struct segment *segment) {
    struct connection *connection = socket->connection;
    struct sender *sender = &socket->sender;
    bool resent = segment->flags & EVER_RESENT, fresh_data = !resent && segment->length;
    struct header header = {
        .seq = segment->seq,
        .ack = 1,
        .echo = sender->peer_stamp,
        .payload = segment->length,
        .service = connection->flow->service | (fresh_data ? ECT : NOT_ECT),
        .flags =
            ACK | (segment->flags & CLOSES ? FIN : 0) | (fresh_data && sender->owes_cwr ? CWR : 0),
        .multipath = connection->multipath ? MAPPING : PLAIN,
        .data_seq = segment->data,
    };
    sender->owes_cwr &= !fresh_data;
    sender->sent_since++;
    segment->sent = now(world);
    struct origin origin = {.is_data = true, .resent = resent};
    if (!socket->number && segment->length)
        origin.trail = trail_begin(&connection->trail,
                                   resent || segment->data + segment->length == connection->size);
    host_send(world, socket, &header, origin, true);
    if (sender->timeout_at == NEVER) {
        sender->timeout_at = now(world) + timeout_of(world, sender);
        wake_by(world, socket, sender->timeout_at);
    }
}

static bool take_unsent(const struct world *world, struct connection *connection,
                        struct range *data) {
    if (connection->sent == connection->size) return false;
    *data =
        (struct range){connection->sent, MIN(connection->sent + connection->mss, connection->size)};
    if (data->end - connection->acked > (u64)world->settings.window_bytes) return false;
    connection->sent = data->end;
    return true;
}

/* Returns whether there was anything to send. */
bool send_new(struct world *world, struct socket *socket) {
    struct connection *connection = socket->connection;
    struct sender *sender = &socket->sender;
    struct range data = {connection->sent, connection->sent};
    bool must_close = !connection->multipath && !sender->closed && connection->unwritten == NONE;
    bool only_fin = must_close && connection->sent == connection->size;
    if (!only_fin && !multipath_take_stranded(connection, &data) &&
        !take_unsent(world, connection, &data))
        return false;
    /* The application writes everything and then closes, so the FIN joins the last data unless
     * that left at once. */
    bool closes = only_fin || (must_close && data.end == connection->size && sender->unacked > 1);
    struct segment *segment = board_add(&sender->board);
    *segment = (struct segment){.seq = sender->next,
                                .data = data.start,
                                .length = data.end - data.start,
                                .flags = closes ? CLOSES : 0};
    sender->closed = closes;
    sender->next = segment_end(segment);
    send_segment(world, socket, segment);
    return true;
}

void send_again(struct world *world, struct socket *socket, u64 index) {
    struct sender *sender = &socket->sender;
    board_note_resend(&sender->board, index, now(world));
    totals(world)->retransmissions++;
    if (!sender->has_resent) sender->first_resend_stamp = timestamp(world);
    sender->has_resent = true;
    sender->unexplained_resends++;
    if (index == sender->board.first) sender->timeout_at = NEVER;
    send_segment(world, socket, segment_at(&sender->board, index));
}

inline bool has_room(struct world *world, struct socket *socket) {
    const struct sender *sender = &socket->sender;
    return sender->phase == ESTABLISHED && in_flight(&sender->board) < sender->cwnd &&
           sender->queued < sender->most_queued && host_has_room(world, socket);
}

/* A window grows only while it is what holds the sender back (RFC 7661). That is judged over a
 * round trip. */
static void note_window_use(struct sender *sender) {
    bool full = in_flight(&sender->board) >= sender->cwnd;
    u32 count = outstanding(&sender->board);
    if (!full && sender->unacked < sender->usage_round_end &&
        (sender->window_was_full || count <= sender->most_outstanding))
        return;
    sender->window_was_full = full;
    sender->most_outstanding = count;
    sender->usage_round_end = sender->next;
}

void send_what_fits(struct world *world, struct connection *connection) {
    struct socket *sockets = connection->sockets, *end = sockets + connection->socket_count;
    for (struct socket *socket = sockets; socket < end; socket++) {
        struct scoreboard *board = &socket->sender.board;
        while (board->lost && board_find_lost(board) && has_room(world, socket))
            send_again(world, socket, board->next_lost);
    }
    for (;;) {
        struct socket *socket = connection->multipath      ? multipath_choose(world, connection)
                                : has_room(world, sockets) ? sockets
                                                           : NULL;
        if (!socket || !send_new(world, socket)) break;
        plan_tail_probe(world, socket);
        note_window_use(&socket->sender);
    }
}
