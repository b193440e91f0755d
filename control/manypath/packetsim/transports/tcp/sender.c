/* What is sent, and when: retransmissions first, then new data, while the windows and the host's
 * queue have room. */
#include "tcp.h"

static bool take_unsent(const struct worker *worker, struct connection *connection,
                        struct range *data) {
    if (connection->sent == connection->sending.size) return false;
    *data = (struct range){connection->sent,
                           MIN(connection->sent + connection->mss, connection->sending.size)};
    if (data->end - connection->acked > (u64)tcp_settings(worker)->window_bytes) return false;
    connection->sent = data->end;
    return true;
}

/* Returns whether there was anything to send. */
bool send_new(struct worker *worker, struct socket *socket) {
    struct connection *connection = socket->connection;
    struct sender *sender = &socket->sender;
    struct range data = {connection->sent, connection->sent};
    bool must_close =
        !connection->multipath && !sender->closed && connection->sending.unwritten == NONE;
    bool only_fin = must_close && connection->sent == connection->sending.size;
    if (!only_fin && !multipath_take_stranded(connection, &data) &&
        !take_unsent(worker, connection, &data))
        return false;
    /* The application writes everything and then closes, so the FIN joins the last data unless
     * that left at once. */
    bool closes =
        only_fin || (must_close && data.end == connection->sending.size && sender->unacked > 1);
    struct segment *segment = board_add(&sender->board);
    *segment = (struct segment){.seq = sender->next,
                                .data = data.start,
                                .length = data.end - data.start,
                                .flags = closes ? CLOSES : 0};
    sender->closed = closes;
    sender->next = segment_end(segment);
    send_segment(worker, socket, segment);
    return true;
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

void send_what_fits(struct worker *worker, struct connection *connection) {
    struct socket *sockets = connection->sockets, *end = sockets + connection->socket_count;
    for (struct socket *socket = sockets; socket < end; socket++) {
        struct scoreboard *board = &socket->sender.board;
        while (board->lost && board_find_lost(board) && has_room(worker, socket))
            send_again(worker, socket, board->next_lost);
    }
    for (;;) {
        struct socket *socket = connection->multipath       ? multipath_choose(worker, connection)
                                : has_room(worker, sockets) ? sockets
                                                            : NULL;
        if (!socket || !send_new(worker, socket)) break;
        plan_tail_probe(worker, socket);
        note_window_use(&socket->sender);
    }
}
