/* TCP as a transport: which end and which subflow a call is for. */
#include "tcp.h"

/* In the order of CONGESTION_CONTROLS in settings.py. */
static const struct congestion_control *const controls[] = {&reno, &cubic, &dctcp};

static const struct congestion_control *control_of(const struct worker *worker) {
    return controls[tcp_settings(worker)->congestion_control];
}

static void open_connection(struct worker *worker, const struct sending *start) {
    connection_open(worker, start, control_of(worker));
}

static void tread_socket(struct worker *worker, const struct socket *socket) {
    const struct scoreboard *board = &socket->sender.board;
    if (!worker->footprint) return;
    tread_lines(worker, socket->connection, sizeof *socket->connection);
    tread_lines(worker, socket, sizeof *socket);
    if (!board->ring) return;
    tread_lines(worker, segment_at(board, board->first + 2), 2 * sizeof *board->ring);
    tread_lines(worker, segment_at(board, board->end + 2), 2 * sizeof *board->ring);
}

static void resume(struct worker *worker, struct sending *sending) {
    tread_socket(worker, ((struct connection *)sending)->sockets);
    send_what_fits(worker, (struct connection *)sending);
}

static void reset(struct worker *worker, struct sending *sending) {
    connection_close(worker, (struct connection *)sending, RST | ACK);
}

static struct outlet *outlet_of(struct sending *sending, u32 subflow) {
    return &((struct connection *)sending)->sockets[subflow].sender.outlet;
}

static void accept_connection(struct worker *worker, struct flow *flow, bool multipath) {
    u32 count = multipath ? tcp_settings(worker)->subflows : 1;
    struct sink *sink = zeroed(1, sizeof *sink + count * sizeof(struct receiver));
    *sink = (struct sink){
        .receiving.arriving = flow,
        .flow = flow,
        .row = flow - worker->world->flows,
        .mss = tcp_settings(worker)->mss - (multipath ? MAPPING_BYTES : 0),
        .receiver_count = count,
        .multipath = multipath,
        .echoes_each_mark = control_of(worker)->echoes_each_mark,
    };
    for (u32 i = 0; i < count; i++)
        sink->receivers[i] = (struct receiver){.ack_at = NEVER, .wake_at = NEVER, .number = i};
    flow->receiving = &sink->receiving;
}

static void sink_free(struct flow *flow) {
    struct sink *sink = (struct sink *)flow->receiving;
    for (u32 i = 0; i < sink->receiver_count; i++) free(sink->receivers[i].received.above);
    flow->receiving = NULL;
    flow->is_closed = true;
    free(sink->received.above);
    free(sink);
}

/* It acknowledges the receiver's FIN. MPTCP's sender closes only when all is acknowledged. */
static bool is_senders_last(const struct sink *sink, const struct header *header) {
    return sink->multipath ? header->flags & FIN : header->ack == 2;
}

static bool hear_sender(struct worker *worker, struct flow *flow, const struct datagram *datagram,
                        struct origin origin) {
    struct header header;
    if (!header_read(datagram, &header) || header.dst_port != flow->dst_port) return false;
    worker->totals.data_packets += header.payload > 0;
    if (RARELY(!flow->receiving)) {
        /* A packet on a slow path can come after its copy has ended the connection. */
        worker->totals.duplicates += header.payload && flow->delivered == flow->size;
        if (flow->is_closed || !(header.flags & SYN)) return true;
        accept_connection(worker, flow, header.multipath != PLAIN);
    }
    struct sink *sink = (struct sink *)flow->receiving;
    if (RARELY(origin.subflow >= sink->receiver_count)) return false;
    struct receiver *receiver = &sink->receivers[origin.subflow];
    tread_lines(worker, sink, sizeof *sink);
    tread_lines(worker, receiver, sizeof *receiver);
    if (receiver->received.count) tread(worker->footprint, receiver->received.above);
    if (RARELY(header.flags & SYN)) {
        receiver->peer_ip = datagram->src_ip;
        receiver->peer_port = header.src_port;
    }
    if (RARELY(header.flags & RST || is_senders_last(sink, &header))) sink_free(flow);
    else receiver_hear(worker, sink, receiver, &header, origin.resent);
    return true;
}

static bool hear_receiver(struct worker *worker, struct flow *flow, const struct datagram *datagram,
                          struct origin origin) {
    struct header header;
    if (!header_read(datagram, &header)) return false;
    if (RARELY(!flow->sending)) return true;
    struct socket *socket = &((struct connection *)flow->sending)->sockets[origin.subflow];
    if (datagram->dst_ip != socket->ip || header.dst_port != socket->port) return false;
    tread_socket(worker, socket);
    socket_hear_reply(worker, socket, &header);
    return true;
}

static void wake(struct worker *worker, struct flow *flow, u16 detail) {
    if (detail < RECEIVERS_TIMER) {
        struct connection *connection = (struct connection *)flow->sending;
        if (connection) socket_wake(worker, &connection->sockets[detail]);
    } else {
        struct sink *sink = (struct sink *)flow->receiving;
        if (sink) receiver_wake(worker, sink, &sink->receivers[detail - RECEIVERS_TIMER]);
    }
}

const struct transport transport = {
    .open = open_connection,
    .resume = resume,
    .abort = reset,
    .hear_sender = hear_sender,
    .hear_receiver = hear_receiver,
    .wake = wake,
    .outlet = outlet_of,
    .free_sending = connection_free,
    .free_receiving = sink_free,
};
