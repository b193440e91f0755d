/* Opening and closing (RFC 9293). A connection's memory lasts only as long as it does. */
#include "tcp.h"

#define FIRST_EPHEMERAL_PORT 32768
#define EPHEMERAL_PORTS 28232

/* In the order of CONGESTION_CONTROLS in limits.py. */
static const struct congestion_control *const controls[] = {&reno, &cubic, &dctcp};

static void socket_init(struct world *world, struct connection *connection, u32 number) {
    const struct host *host = &world->hosts[connection->flow->src];
    struct socket *socket = &connection->sockets[number];
    socket->connection = connection;
    socket->number = number;
    socket->ip = host->ip + number * host->ip_stride;
    socket->port = number ? FIRST_EPHEMERAL_PORT + scaled_below(random_bits(world), EPHEMERAL_PORTS)
                          : connection->flow->src_port;
    socket->wake_at = socket->receiver.ack_at = NEVER;
    struct sender *sender = &socket->sender;
    sender->timeout_at = sender->probe_at = sender->reorder_at = sender->rtt.least = NEVER;
    sender->unacked = sender->next = 1;
    sender->cwnd = INITIAL_WINDOW;
    sender->ssthresh = UINT32_MAX;
    sender->rack.steps = 1;
    if (connection->control->begin) connection->control->begin(sender);
}

void connection_open(struct world *world, u32 row) {
    struct flow *flow = &world->flows[row];
    /* MPTCP closes when its data is acknowledged, so a flow with none is plain TCP. */
    u32 count = flow->size ? world->settings.subflows : 1;
    struct connection *connection = zeroed(1, sizeof *connection + count * sizeof(struct socket));
    connection->flow = connection->arriving = flow;
    connection->control = controls[world->settings.congestion_control];
    connection->size = flow->size;
    connection->unwritten = flow->next;
    connection->row = row;
    connection->socket_count = count;
    connection->multipath = count > 1;
    connection->mss = TCP_MSS - (count > 1 ? MAPPING_BYTES : 0);
    flow->connection = connection;
    for (u32 i = 0; i < count; i++) socket_init(world, connection, i);
    socket_connect(world, &connection->sockets[0]);
}

void connection_free(struct world *world, struct connection *connection) {
    for (u32 i = 0; i < connection->socket_count; i++) {
        free(connection->sockets[i].receiver.received.above);
        free(connection->sockets[i].sender.board.ring);
        free(connection->sockets[i].sender.board.resends);
    }
    world->flows[connection->row].connection = NULL;
    free(connection->received.above);
    free(connection->stranded);
    free(connection->pinned);
    free(connection);
}

static void close_with(struct world *world, struct connection *connection, u8 flags) {
    for (u32 i = 0; i < connection->socket_count; i++)
        if (connection->sockets[i].sender.phase != CLOSED)
            send_control(world, &connection->sockets[i], flags, PLAIN);
    connection_free(world, connection);
}

void connection_abort(struct world *world, struct connection *connection) {
    close_with(world, connection, RST | ACK);
}

static enum multipath opening_option(const struct socket *socket) {
    return socket->number ? JOIN : socket->connection->multipath ? CAPABLE : PLAIN;
}

/* Sends the SYN or, for a subflow that has its answer, the ACK that completes the join. */
void socket_connect(struct world *world, struct socket *socket) {
    struct sender *sender = &socket->sender;
    if (sender->phase == CLOSED) sender->phase = SYN_SENT;
    send_control(world, socket, sender->phase == SYN_SENT ? SYN | ECE | CWR : ACK,
                 opening_option(socket));
    sender->timeout_at = now(world) + timeout_of(world, sender);
    wake_by(world, socket, sender->timeout_at);
}

static void establish(struct world *world, struct socket *socket) {
    struct sender *sender = &socket->sender;
    /* RFC 6928: a handshake that took more than one retransmission starts from one segment. */
    if (sender->backoff > 1) sender->cwnd = 1;
    sender->phase = ESTABLISHED;
    sender->backoff = 0;
    sender->timeout_at = NEVER;
    size_small_queue(sender);
    send_what_fits(world, socket->connection);
}

static void hear_syn_ack(struct world *world, struct socket *socket, const struct header *header) {
    struct sender *sender = &socket->sender;
    note_round_trip(world, sender,
                    sender->backoff ? (timestamp(world) - header->echo + 1) * MICROSECOND
                                    : now(world) - sender->rack.sent);
    sender->rack.sent = 0;
    if (socket->number) {
        sender->phase = JOINING;
        return socket_connect(world, socket);
    }
    send_control(world, socket, ACK, opening_option(socket));
    establish(world, socket);
}

/* A segment has reached the end that opened the connection. */
void socket_hear_reply(struct world *world, struct socket *socket, const struct header *header) {
    struct connection *connection = socket->connection;
    struct sender *sender = &socket->sender;
    sender->peer_stamp = header->stamp;
    if (RARELY(header->flags & SYN)) {
        if (sender->phase == SYN_SENT) hear_syn_ack(world, socket, header);
        return;
    }
    if (RARELY(sender->phase != ESTABLISHED)) {
        if (sender->phase == JOINING) establish(world, socket);
        return;
    }
    sender_hear(world, socket, header);
    if (connection->multipath) {
        multipath_hear(world, connection, header);
        if (all_is_acked(connection)) return close_with(world, connection, FIN | ACK);
    } else {
        connection->acked = sender->unacked - 1;
        if (connection->acked > connection->size) return close_with(world, connection, ACK);
    }
    send_what_fits(world, connection);
}

void socket_wake(struct world *world, struct socket *socket) {
    if (socket->wake_at != now(world)) return;
    const struct sender *sender = &socket->sender;
    if (socket->receiver.ack_at <= now(world)) receiver_ack(world, socket, NULL);
    sender_wake(world, socket);
    socket->wake_at = NEVER;
    wake_by(world, socket,
            MIN(MIN(socket->receiver.ack_at, sender->reorder_at),
                MIN(sender->probe_at, sender->timeout_at)));
}
