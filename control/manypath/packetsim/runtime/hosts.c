/* A host's interface: frames to and from its sockets, and its queue.
 *
 * A host with several links also has the queues of its NIC, which is a switch. TCP holds itself
 * back for those in the same way, so the host's own frames are neither dropped nor marked there. */
#include "foresight.h"
#include "tcp.h"

/* Room for the longest port address before the longest headers. */
#define MOST_HEADER_BYTES 160

EXPORT void mp_host_address(struct world *world, u32 number, u32 ip, u32 ip_stride) {
    struct host *host = &world->hosts[number];
    host->ip = ip;
    host->ip_stride = ip_stride;
    host->turns.first = NONE;
}

static u8 *put_mac(u8 *at, const struct host *host) { return put32(put16(at, 0x0200), host->ip); }

void host_send(struct world *world, struct socket *socket, struct header *header,
               struct origin origin, bool from_sender) {
    struct connection *connection = socket->connection;
    const struct flow *flow = connection->flow;
    const struct host *sender = &world->hosts[flow->src], *receiver = &world->hosts[flow->dst];
    const struct host *from = from_sender ? sender : receiver,
                      *to = from_sender ? receiver : sender;
    header->src_ip = from_sender ? socket->ip : receiver->ip;
    header->dst_ip = from_sender ? receiver->ip : socket->ip;
    header->src_port = from_sender ? socket->port : flow->dst_port;
    header->dst_port = from_sender ? flow->dst_port : socket->port;
    header->stamp = timestamp(world);
    if (connection->control->echoes_each_mark) header->service |= ECT;
    origin.flow = connection->row;
    origin.subflow = socket->number;

    u8 frame[MOST_HEADER_BYTES] = {0};
    u32 before_ip = ETHERNET_BYTES;
    if (RARELY(world->addresses))
        before_ip = shim_add(world, connection, header, from_sender, frame);
    else put16(put_mac(put_mac(frame, to), from), ETHERTYPE_IPV4);
    u32 ip_bytes = header_write(frame + before_ip, header);
    if (RARELY(world->addresses) && from_sender)
        shim_count(world, connection, header, ETHERNET_BYTES + ip_bytes + header->payload);
    totals(world)->frames_made++;
    if (RARELY(!before_ip)) {
        totals(world)->host_drops++;
        return;
    }
    u32 stored = before_ip + ip_bytes, waiting = from->uplink->waiting;
    link_send(world, from->uplink,
              packet_new(&world->pool, origin, frame, stored, stored + header->payload), 0);
    if (origin.is_data) socket->sender.queued += from->uplink->waiting - waiting;
}

/* What is still on its way to a NIC's queue counts too, or the first flows to be woken would take
 * more than their turn. An empty queue has room, since it will never wake anyone. */
static bool queue_has_room(const struct world *world, const struct host *host,
                           const struct link *link) {
    u32 bytes = host->uplink->queues[0].bytes;
    if (RARELY(link != host->uplink)) {
        if (!link->waiting) return true;
        bytes += link->queues[0].bytes + link->queues[1].bytes;
    }
    return bytes + FULL_FRAME_BYTES <= world->settings.buffer_bytes;
}

/* Data that would overflow a queue of the host waits, and the flows take turns. */
bool host_has_room(struct world *world, struct socket *socket) {
    struct connection *connection = socket->connection;
    struct host *host = &world->hosts[connection->flow->src];
    struct link *exit = socket->sender.exit;
    struct turns *turns = &host->turns;
    if (RARELY(exit) && !queue_has_room(world, host, exit)) turns = &exit->turns;
    else if (queue_has_room(world, host, host->uplink)) return true;
    if (!connection->waits_for_room) {
        connection->waits_for_room = true;
        *(turns->first == NONE ? &turns->first : &world->next_waiting[turns->last]) =
            connection->row;
        turns->last = connection->row;
        world->next_waiting[connection->row] = NONE;
    }
    return false;
}

/* Returns whether a frame on one of a NIC's links is the host's own, and then tells its sender. */
bool nic_takes(struct world *world, struct link *link, struct origin origin, bool waits) {
    if (origin.flow == NONE) return false;
    const struct flow *flow = &world->flows[origin.flow];
    if (flow->src != link->nic_of) return flow->dst == link->nic_of;
    if (flow->connection) {
        struct sender *sender = &flow->connection->sockets[origin.subflow].sender;
        sender->exit = link;
        sender->queued += waits && origin.is_data;
    }
    return true;
}

static void tread_socket(struct world *world, u32 host, const struct socket *socket, bool sending) {
    struct footprint *footprint = &world->footprint;
    if (!footprint->places) return;
    const struct scoreboard *board = &socket->sender.board;
    tread_lines(footprint, socket->connection->flow, sizeof(struct flow));
    tread_lines(footprint, socket->connection, __builtin_offsetof(struct connection, trail.links));
    tread_lines(footprint, world->hosts[host].uplink, 2 * CACHE_LINE);
    tread_lines(footprint, socket,
                sending ? sizeof *socket : __builtin_offsetof(struct socket, sender));
    if (!sending || !board->ring) return;
    tread(footprint, segment_at(board, board->first + 2));
    tread(footprint, segment_at(board, board->end + 1));
}

/* A frame has left the host's queue, or one of its NIC's. */
void host_sent(struct world *world, struct link *link, struct origin origin) {
    bool is_nic = RARELY(!is_host(world, link->src));
    u32 number = is_nic ? link->nic_of : link->src - world->settings.switch_count;
    struct host *host = &world->hosts[number];
    struct turns *turns = is_nic ? &link->turns : &host->turns;
    bool is_own = origin.is_data && (!is_nic || world->flows[origin.flow].src == number);
    struct connection *own = is_own ? world->flows[origin.flow].connection : NULL;
    if (own) own->sockets[origin.subflow].sender.queued--;
    if (own) tread_socket(world, number, &own->sockets[origin.subflow], true);
    while (turns->first != NONE && queue_has_room(world, host, link)) {
        struct connection *waiting = world->flows[turns->first].connection;
        turns->first = world->next_waiting[turns->first];
        if (!waiting) continue;
        waiting->waits_for_room = false;
        send_what_fits(world, waiting);
    }
    if (own) send_what_fits(world, own);
}

/* Returns whether the frame is one that the socket's host would take. */
static bool read_frame(struct world *world, u32 host, struct packet *packet,
                       struct header *header) {
    const u8 *frame = packet_bytes(packet);
    if (packet->stored < ETHERNET_BYTES || get16(frame) != 0x0200 ||
        get32(frame + 2) != world->hosts[host].ip)
        return false;
    u32 before_ip = get16(frame + 12) == ETHERTYPE_IPV4 ? ETHERNET_BYTES : 0;
    if (RARELY(world->addresses)) before_ip = shim_bytes_before_ip(frame, packet->stored);
    return before_ip && header_read(frame + before_ip, packet->stored - before_ip,
                                    packet->size - before_ip, header);
}

static bool is_for(const struct header *header, u32 ip, u32 port) {
    return header->dst_ip == ip && header->dst_port == port;
}

void host_receive(struct world *world, u32 host, struct packet *packet) {
    struct origin origin = packet->origin;
    if (RARELY(origin.flow == NONE)) {
        totals(world)->frames_arrived++;
        tell_python(world, HOST_FRAME, host, 0, packet_bytes(packet), packet->stored);
        return packet_free(&world->pool, packet);
    }
    struct header header;
    bool sound = read_frame(world, host, packet, &header);
    packet_free(&world->pool, packet);
    const struct flow *flow = &world->flows[origin.flow];
    struct socket *socket = flow->connection ? &flow->connection->sockets[origin.subflow] : NULL;
    bool forward =
        sound && host == flow->dst && is_for(&header, world->hosts[host].ip, flow->dst_port);
    bool back =
        sound && host == flow->src && (!socket || is_for(&header, socket->ip, socket->port));
    totals(world)->frames_arrived += forward || back;
    totals(world)->host_drops += !forward && !back;
    totals(world)->data_packets += forward && header.payload;
    /* A packet on a slow path can come after its copy has ended the connection. */
    if (RARELY(!socket) && forward && header.payload)
        totals(world)->duplicates += flow->delivered == flow->size;
    if (socket) tread_socket(world, host, socket, back);
    if (socket && forward) {
        if (origin.trail) trail_end(world, flow->connection, origin.trail);
        receiver_hear(world, socket, &header, origin.resent);
    } else if (socket && back) {
        socket_hear_reply(world, socket, &header);
    }
}

struct packet *drivers_packet(struct world *world, const u8 *frame, u32 size) {
    u8 padded[POOLED_BYTES] = {0};
    if (size < POOLED_BYTES) frame = memcpy(padded, frame, size);
    totals(world)->frames_made++;
    return packet_new(&world->pool, (struct origin){.flow = NONE}, frame, size, size);
}

/* A frame from a host's agent, such as a probe. */
EXPORT void mp_host_inject(struct world *world, u32 host, const u8 *frame, u32 size) {
    link_send(world, world->hosts[host].uplink, drivers_packet(world, frame, size), 0);
}
