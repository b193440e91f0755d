/* A host's interface: frames to and from its transport, which takes turns for room in its queue.
 *
 * A host with several links also has the queues of its NIC, which is a switch in the host's group.
 * The transport holds itself back for those in the same way, so the host's own frames are neither
 * dropped nor marked there. */
#include "host.h"

static u8 *put_mac(u8 *at, const struct host *host) { return put32(put16(at, 0x0200), host->ip); }

/* The transport has written its header at `after_ip`. Returns whether the frame waits in the queue.
 */
inline __attribute__((always_inline)) bool host_send(struct worker *worker, u32 from, u32 to,
                                                     struct packet *packet,
                                                     const struct datagram *datagram) {
    const struct world *world = worker->world;
    u8 *at = put_mac(put_mac(packet->data, &world->hosts[to]), &world->hosts[from]);
    ipv4_write(put16(at, ETHERTYPE_IPV4), datagram);
    packet->stored = ETHERNET_BYTES + IPV4_BYTES + datagram->stored;
    packet->size = ETHERNET_BYTES + IPV4_BYTES + datagram->size;
    worker->totals.frames_made++;
    if (RARELY(packet->origin.flow == world->traffic->watched) && packet->origin.is_data)
        watch_packet(worker, packet);
    if (RARELY(world->settings.host_shim) && !shim_add(worker, packet, from, to, datagram->path)) {
        worker->totals.host_drops++;
        packet_free(&worker->pool, packet);
        return false;
    }
    return link_send(worker, world->hosts[from].uplink, packet, 0, TRANSPORT, NONE);
}

/* What is still on its way to a NIC's queue counts too, or the first flows to be woken would take
 * more than their turn. An empty queue has room, since it will never wake anyone. A fair one takes
 * turns itself. An offloaded transport makes each packet only just before its turn. */
INLINE bool queue_has_room(const struct world *world, const struct link *uplink,
                           const struct link *link) {
    if (!link->waiting || RARELY(link->is_fair)) return true;
    u32 bytes = uplink->queues[0].bytes;
    if (world->settings.is_offloaded && link == uplink) return !uplink->queues[0].count;
    if (RARELY(link != uplink)) bytes += link->queues[0].bytes + link->queues[1].bytes;
    return bytes + world->settings.frame_bytes <= link->buffer_bytes;
}

/* Data that would overflow a queue of the host waits, and the flows take turns. */
inline bool host_has_room(struct worker *worker, struct sending *sending,
                          const struct outlet *outlet) {
    const struct world *world = worker->world;
    struct link *uplink = world->hosts[sending->flow->src].uplink, *full = uplink;
    if (RARELY(outlet->exit) && !queue_has_room(world, uplink, outlet->exit)) full = outlet->exit;
    else if (queue_has_room(world, uplink, uplink)) return true;
    if (!sending->waits_for_room) {
        u32 *next_waiting = world->traffic->next_waiting;
        struct turns *turns = &full->turns;
        sending->waits_for_room = true;
        *(turns->first == NONE ? &turns->first : &next_waiting[turns->last]) = sending->row;
        turns->last = sending->row;
        next_waiting[sending->row] = NONE;
    }
    return false;
}

/* NULL unless the frame is of an open connection that the link's host sends on. */
INLINE struct sending *own_sending(const struct world *world, const struct link *link,
                                   struct origin origin) {
    const struct flow *flow = &world->flows[origin.flow];
    return flow->src == link->host ? flow->sending : NULL;
}

/* From a NIC's switch to one of the host's several links. */
void nic_send(struct worker *worker, struct link *link, struct packet *packet, u32 priority,
              u32 arrived_on) {
    struct origin origin = packet->origin;
    const struct flow *flow = origin.flow == NONE ? NULL : &worker->world->flows[origin.flow];
    bool is_own = flow && (flow->src == link->host || flow->dst == link->host);
    struct sending *sending =
        is_own && !link->is_down ? own_sending(worker->world, link, origin) : NULL;
    bool waits =
        link_send(worker, link, packet, priority, is_own ? TRANSPORT : FORWARDER, arrived_on);
    if (!sending) return;
    struct outlet *outlet = transport.outlet(sending, origin.subflow);
    outlet->exit = link;
    outlet->queued += waits && origin.is_data;
}

/* A frame has left the host's queue, or one of its NIC's. */
inline void host_sent(struct worker *worker, struct link *link, struct origin origin) {
    const struct world *world = worker->world;
    struct sending *own = origin.is_data ? own_sending(world, link, origin) : NULL;
    if (own) transport.outlet(own, origin.subflow)->queued--;
    if (own) tread(worker->footprint, own->flow);
    struct turns *turns = &link->turns;
    tread(worker->footprint, turns);
    while (turns->first != NONE && queue_has_room(world, world->hosts[link->host].uplink, link)) {
        struct sending *waiting = world->flows[turns->first].sending;
        turns->first = world->traffic->next_waiting[turns->first];
        if (!waiting) continue;
        waiting->waits_for_room = false;
        transport.resume(worker, waiting);
    }
    if (own) transport.resume(worker, own);
}

/* Returns whether the frame is one that the host would take. */
INLINE bool read_frame(const struct world *world, u32 host, struct packet *packet,
                       struct datagram *datagram) {
    const u8 *frame = packet_bytes(packet);
    if (packet->stored < ETHERNET_BYTES || get16(frame) != 0x0200 ||
        get32(frame + 2) != world->hosts[host].ip)
        return false;
    u32 before_ip = get16(frame + 12) == ETHERTYPE_IPV4 ? ETHERNET_BYTES : 0;
    if (RARELY(world->settings.host_shim)) before_ip = shim_bytes_before_ip(frame, packet->stored);
    return before_ip && ipv4_read(frame + before_ip, packet->stored - before_ip,
                                  packet->size - before_ip, datagram);
}

INLINE bool hand_to_transport(struct worker *worker, u32 host, struct packet *packet) {
    struct origin origin = packet->origin;
    struct flow *flow = &worker->world->flows[origin.flow];
    struct datagram datagram;
    if (worker->footprint) worker->footprint->moves = true;
    tread(worker->footprint, &worker->world->hosts[host]);
    tread(worker->footprint, flow);
    tread(worker->footprint, &worker->world->hosts[flow->src + flow->dst - host]);
    if (!read_frame(worker->world, host, packet, &datagram)) return false;
    if (host == flow->src) return transport.hear_receiver(worker, flow, &datagram, origin);
    if (host != flow->dst || datagram.dst_ip != worker->world->hosts[host].ip) return false;
    tread(worker->footprint, &flow->delivered);
    if (RARELY(origin.leaves_trail)) {
        watch_arrival(packet, &datagram);
        if (packet->trail->names_route && !flow->is_closed)
            flow_note_route(flow->receiving ? flow->receiving->arriving : flow, packet->trail);
    }
    return transport.hear_sender(worker, flow, &datagram, origin);
}

void host_receive(struct worker *worker, u32 host, struct packet *packet) {
    bool is_taken = true;
    if (RARELY(packet->origin.flow == NONE))
        tell_python(worker, HOST_FRAME, host, 0, packet_bytes(packet), packet->stored);
    else is_taken = hand_to_transport(worker, host, packet);
    worker->totals.frames_arrived += is_taken;
    worker->totals.host_drops += !is_taken;
    packet_free(&worker->pool, packet);
}

struct packet *drivers_packet(struct worker *worker, const u8 *frame, u32 size) {
    struct packet *packet = packet_blank(&worker->pool, (struct origin){.flow = NONE});
    packet_fill(packet, frame, size, size);
    worker->totals.frames_made++;
    return packet;
}

/* A frame from a host's agent, such as a probe. */
EXPORT void mp_host_inject(struct world *world, u32 host, const u8 *frame, u32 size) {
    struct worker *worker = enter(world, node_of_host(world, host));
    link_send(worker, world->hosts[host].uplink, drivers_packet(worker, frame, size), 0, FORWARDER,
              NONE);
    leave(worker);
}
