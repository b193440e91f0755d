/* Single segments out of a socket, and whether it has room for one. */
#include "tcp.h"

#define FEWEST_PER_BURST 2
#define LARGEST_BURST_BYTES 65536
#define BURST_HALVES_EVERY (512 * MICROSECOND)

/* Small queues: a socket keeps two bursts waiting in its host, where Linux would have two
 * super-packets to segment. A burst is a millisecond's data, and more over a short round trip. */
void size_small_queue(struct sender *sender) {
    u64 halvings = sender->rtt.least / BURST_HALVES_EVERY;
    u64 burst = halvings < 16 ? (LARGEST_BURST_BYTES >> halvings) / sender->mss : 0;
    if (halvings) burst += (u64)sender->cwnd * MILLISECOND / sender->rtt.smoothed;
    sender->most_queued = 2 * MIN(MAX(burst, FEWEST_PER_BURST), LARGEST_BURST_BYTES / sender->mss);
}

/* About once in a round trip, and where `shows_path`, the frame notes the links that it crosses. */
INLINE void emit(struct worker *worker, struct socket *socket, struct header *header,
                 struct origin origin, bool shows_path) {
    struct connection *connection = socket->connection;
    const struct flow *flow = connection->sending.flow;
    header->src_port = socket->port;
    header->dst_port = flow->dst_port;
    header->stamp = timestamp(worker);
    if (connection->control->echoes_each_mark) header->service |= ECT;
    origin.flow = connection->sending.row;
    origin.subflow = socket->number;
    struct packet *packet = packet_blank(&worker->pool, origin);
    bool is_due = header->payload && now(worker) >= connection->next_trail;
    if (RARELY(shows_path || is_due) && !socket->number) {
        packet_begin_trail(packet, now(worker));
        connection->next_trail = now(worker) + socket->sender.rtt.smoothed;
    }
    struct datagram datagram = {.src_ip = socket->ip, .dst_ip = worker->world->hosts[flow->dst].ip};
    if (RARELY(connection->sending.chooser))
        datagram.path = datagram.label = socket->path =
            paths_choose(worker, &connection->sending, moment_of(&socket->sender));
    header_write(after_ip(packet), header, &datagram);
    if (RARELY(worker->world->settings.host_shim))
        shim_watch(worker, &connection->sending,
                   (header->payload || header->flags & SYN ? CARRIES : 0) |
                       (header->flags & (FIN | RST) ? ENDS : 0),
                   ETHERNET_BYTES + IPV4_BYTES + datagram.size);
    bool waits = host_send(worker, flow->src, flow->dst, packet, &datagram);
    socket->sender.outlet.queued += waits && origin.is_data;
}

/* A segment with no data, which is not kept for resending. */
void send_control(struct worker *worker, struct socket *socket, u8 flags, enum multipath option) {
    struct connection *connection = socket->connection;
    struct sender *sender = &socket->sender;
    struct header header = {.echo = sender->peer_stamp,
                            .service = connection->sending.flow->service,
                            .flags = flags,
                            .multipath = option};
    if (flags & SYN) {
        sender->rack.sent = now(worker);
        header.mss = sender->mss;
    } else {
        header.seq = sender->next;
        header.ack = 1 + (connection->acked > connection->sending.size);
    }
    emit(worker, socket, &header, (struct origin){0}, flags & SYN);
}

void send_segment(struct worker *worker, struct socket *socket, struct segment *segment) {
    struct connection *connection = socket->connection;
    struct sender *sender = &socket->sender;
    bool resent = segment->flags & EVER_RESENT, fresh_data = !resent && segment->length;
    struct header header = {
        .seq = segment->seq,
        .ack = 1,
        .echo = sender->peer_stamp,
        .payload = segment->length,
        .service = connection->sending.flow->service | (fresh_data ? ECT : NOT_ECT),
        .flags =
            ACK | (segment->flags & CLOSES ? FIN : 0) | (fresh_data && sender->owes_cwr ? CWR : 0),
        .multipath = connection->multipath ? MAPPING : PLAIN,
        .data_seq = segment->data,
    };
    sender->owes_cwr &= !fresh_data;
    sender->sent_since++;
    segment->sent = now(worker);
    bool is_last = segment->data + segment->length == connection->sending.size;
    emit(worker, socket, &header, (struct origin){.is_data = true, .resent = resent},
         segment->length && (resent || is_last));
    if (sender->timeout_at == NEVER) {
        sender->timeout_at = now(worker) + timeout_of(worker, sender);
        wake_by(worker, socket, sender->timeout_at);
    }
}

void send_again(struct worker *worker, struct socket *socket, u64 index) {
    struct sender *sender = &socket->sender;
    board_note_resend(&sender->board, index, now(worker));
    worker->totals.retransmissions++;
    if (!sender->has_resent) sender->first_resend_stamp = timestamp(worker);
    sender->has_resent = true;
    sender->unexplained_resends++;
    if (index == sender->board.first) sender->timeout_at = NEVER;
    send_segment(worker, socket, segment_at(&sender->board, index));
}

inline bool has_room(struct worker *worker, struct socket *socket) {
    const struct sender *sender = &socket->sender;
    return sender->phase == ESTABLISHED && in_flight(&sender->board) < sender->cwnd &&
           sender->outlet.queued < sender->most_queued &&
           host_has_room(worker, &socket->connection->sending, &sender->outlet);
}

enum multipath opening_option(const struct socket *socket) {
    return socket->number ? JOIN : socket->connection->multipath ? CAPABLE : PLAIN;
}

/* Sends the SYN or, for a subflow that has its answer, the ACK that completes the join. */
void socket_connect(struct worker *worker, struct socket *socket) {
    struct sender *sender = &socket->sender;
    if (sender->phase == CLOSED) sender->phase = SYN_SENT;
    send_control(worker, socket, sender->phase == SYN_SENT ? SYN | ECE | CWR : ACK,
                 opening_option(socket));
    sender->timeout_at = now(worker) + timeout_of(worker, sender);
    wake_by(worker, socket, sender->timeout_at);
}
