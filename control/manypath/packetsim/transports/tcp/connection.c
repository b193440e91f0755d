/* The sender's opening and closing (RFC 9293). A connection's memory lasts only as long as it does.
 */
#include "tcp.h"

#define FIRST_EPHEMERAL_PORT 32768
#define EPHEMERAL_PORTS 28232

static void socket_init(struct worker *worker, struct connection *connection, u32 number) {
    const struct flow *flow = connection->sending.flow;
    const struct host *host = &worker->world->hosts[flow->src];
    struct socket *socket = &connection->sockets[number];
    socket->connection = connection;
    socket->number = number;
    socket->ip = host->ips[number];
    socket->port = number
                       ? FIRST_EPHEMERAL_PORT + scaled_below(random_bits(worker), EPHEMERAL_PORTS)
                       : flow->src_port;
    socket->wake_at = NEVER;
    struct sender *sender = &socket->sender;
    sender->timeout_at = sender->probe_at = sender->reorder_at = sender->rtt.least = NEVER;
    sender->unacked = sender->next = 1;
    sender->mss = tcp_settings(worker)->mss;
    sender->cwnd = INITIAL_WINDOW;
    sender->ssthresh = UINT32_MAX;
    sender->rack.steps = 1;
    if (connection->control->begin) connection->control->begin(sender);
}

void connection_open(struct worker *worker, const struct sending *start,
                     const struct congestion_control *control) {
    /* MPTCP closes when its data is acknowledged, so a flow with none is plain TCP. */
    u32 count = start->size ? tcp_settings(worker)->subflows : 1;
    struct connection *connection = zeroed(1, sizeof *connection + count * sizeof(struct socket));
    connection->sending = *start;
    connection->control = control;
    connection->socket_count = count;
    connection->multipath = count > 1;
    connection->mss = tcp_settings(worker)->mss - (count > 1 ? MAPPING_BYTES : 0);
    start->flow->sending = &connection->sending;
    for (u32 i = 0; i < count; i++) socket_init(worker, connection, i);
    socket_connect(worker, &connection->sockets[0]);
}

void connection_free(struct flow *flow) {
    struct connection *connection = (struct connection *)flow->sending;
    for (u32 i = 0; i < connection->socket_count; i++) {
        free(connection->sockets[i].sender.board.ring);
        free(connection->sockets[i].sender.board.resends);
    }
    free(connection->stranded);
    flow_free_sending(flow);
}

void connection_close(struct worker *worker, struct connection *connection, u8 flags) {
    for (u32 i = 0; i < connection->socket_count; i++)
        if (connection->sockets[i].sender.phase != CLOSED)
            send_control(worker, &connection->sockets[i], flags, PLAIN);
    connection_free(connection->sending.flow);
}

static void establish(struct worker *worker, struct socket *socket) {
    struct sender *sender = &socket->sender;
    /* RFC 6928: a handshake that took more than one retransmission starts from one segment. */
    if (sender->backoff > 1) sender->cwnd = 1;
    sender->phase = ESTABLISHED;
    sender->backoff = 0;
    sender->timeout_at = NEVER;
    size_small_queue(sender);
    send_what_fits(worker, socket->connection);
}

static void hear_syn_ack(struct worker *worker, struct socket *socket,
                         const struct header *header) {
    struct sender *sender = &socket->sender;
    note_round_trip(worker, sender,
                    sender->backoff ? (timestamp(worker) - header->echo + 1) * MICROSECOND
                                    : now(worker) - sender->rack.sent);
    sender->rack.sent = 0;
    if (socket->number) {
        sender->phase = JOINING;
        return socket_connect(worker, socket);
    }
    send_control(worker, socket, ACK, opening_option(socket));
    establish(worker, socket);
}

/* A segment has reached the end that opened the connection. */
void socket_hear_reply(struct worker *worker, struct socket *socket, const struct header *header) {
    struct connection *connection = socket->connection;
    struct sender *sender = &socket->sender;
    sender->peer_stamp = header->stamp;
    if (RARELY(header->flags & SYN)) {
        if (sender->phase == SYN_SENT) hear_syn_ack(worker, socket, header);
        return;
    }
    if (RARELY(sender->phase != ESTABLISHED)) {
        if (sender->phase == JOINING) establish(worker, socket);
        return;
    }
    sender_hear(worker, socket, header);
    if (connection->multipath) {
        multipath_hear(worker, connection, header);
        if (all_is_acked(connection)) return connection_close(worker, connection, FIN | ACK);
    } else {
        connection->acked = sender->unacked - 1;
        if (connection->acked > connection->sending.size)
            return connection_close(worker, connection, ACK);
    }
    send_what_fits(worker, connection);
}
