/* MPTCP (RFC 8684): one stream over subflows, each segment on the fastest one that has room. */
#include "tcp.h"

/* The other subflows join once the first has had data acknowledged. */
void multipath_hear(struct worker *worker, struct connection *connection,
                    const struct header *header) {
    if (header->multipath != DATA_ACK) return;
    connection->acked = MAX(connection->acked, widen(header->data_ack, connection->acked));
    if (connection->joined || all_is_acked(connection)) return;
    connection->joined = true;
    for (u32 i = 1; i < connection->socket_count; i++)
        socket_connect(worker, &connection->sockets[i]);
}

/* A subflow that has timed out and heard nothing since gets no new data. */
struct socket *multipath_choose(struct worker *worker, struct connection *connection) {
    struct socket *best = NULL;
    for (u32 i = 0; i < connection->socket_count; i++) {
        struct socket *socket = &connection->sockets[i];
        bool faster = !best || socket->sender.rtt.smoothed < best->sender.rtt.smoothed;
        bool may_send = faster && !socket->sender.backoff && fits_own_window(worker, socket);
        if (may_send && has_room(worker, socket)) best = socket;
    }
    return best;
}

/* At a subflow's first timeout, its data is offered to the others. It goes on trying too. */
void multipath_strand(struct socket *socket) {
    struct connection *connection = socket->connection;
    const struct scoreboard *board = &socket->sender.board;
    if (socket->sender.backoff > 1) return;
    for (u64 i = board->first; i < board->end; i++) {
        const struct segment *segment = segment_at(board, i);
        if (segment->flags & SACKED) continue;
        RESERVE(connection->stranded, connection->stranded_capacity,
                connection->stranded_count + 1);
        connection->stranded[connection->stranded_count++] =
            (struct range){segment->data, segment->data + segment->length};
    }
}

inline bool multipath_take_stranded(struct connection *connection, struct range *data) {
    while (connection->stranded_count) {
        struct range next = connection->stranded[connection->first_stranded++];
        if (connection->first_stranded == connection->stranded_count)
            connection->first_stranded = connection->stranded_count = 0;
        if (next.end <= connection->acked) continue;
        *data = next;
        return true;
    }
    return false;
}

/* Linked increases (RFC 6356, equations 1 and 2): together the subflows take no more than one TCP
 * would on the best of their paths. */
double linked_gain(struct socket *socket) {
    const struct connection *connection = socket->connection;
    double best = 0, total_rate = 0;
    for (u32 i = 0; i < connection->socket_count; i++) {
        const struct sender *sender = &connection->sockets[i].sender;
        if (sender->phase != ESTABLISHED) continue;
        bool reducing = sender->state == REDUCING || sender->state == RECOVERING;
        double rtt = sender->rtt.smoothed,
               rate = (reducing ? sender->ssthresh : sender->cwnd) / rtt;
        best = MAX(best, rate / rtt);
        total_rate += rate;
    }
    return best / (total_rate * total_rate);
}
