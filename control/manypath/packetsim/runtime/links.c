/* Queues in strict priority, a transmitter and a delay.
 *
 * A switch's link has one event for each frame, its arrival. Which frame was sent when is worked
 * out afterwards, before anything joins the queues or looks at them. A host's link also has an
 * event when a frame leaves its queue, because TCP waits for that. */
#include "ecn.h"
#include "foresight.h"

/* Flows that meet in a full drop-tail queue lock into phase, and one of them starves. So a link
 * that feeds a crowded queue delays each of its next frames by up to that frame's own time. */
#define JITTERY_FRAMES 16

INLINE bool is_nics(const struct link *link) {
    return RARELY(link->unusual) && link->nic_of != NONE;
}

INLINE bool tcp_waits_for(const struct world *world, const struct link *link) {
    return is_host(world, link->src) || is_nics(link);
}

static void serialise(struct world *world, struct link *link, struct packet *packet, ps_t start) {
    ps_t sending = (ps_t)(packet->size * link->ps_per_byte + 0.5);
    link->busy_until = start + sending;
    link->sent_bytes += packet->size;
    packet->time = link->busy_until + link->delay;
    if (link->jittery_frames) {
        link->jittery_frames--;
        /* Not from the world's generator, whose order would depend on when the link is looked at.
         */
        u64 bits = mix(mix(world->settings.seed, link - world->links), start);
        packet->time += scaled_below(bits, sending);
    }
    packet->time = link->last_arrival = MAX(packet->time, link->last_arrival);
    if (RARELY(link->unusual) && link->capture) capture_frame(link->capture, packet, start);
    fifo_push(&link->on_wire, packet);
}

static struct packet *send_next(struct world *world, struct link *link) {
    struct queue *queue = &link->queues[link->queues[1].count > 0];
    struct packet *packet = fifo_pop(&queue->packets);
    queue->bytes -= packet->size;
    queue->count--;
    link->waiting--;
    link->waited += (double)(link->busy_until - packet->time) * packet->size;
    serialise(world, link, packet, link->busy_until);
    return packet;
}

inline void link_catch_up(struct world *world, struct link *link) {
    while (link->waiting && link->busy_until <= now(world) && !tcp_waits_for(world, link))
        send_next(world, link);
}

INLINE struct event next_event(const struct world *world, const struct link *link) {
    const struct packet *first = link->on_wire.head;
    if (link->waiting && tcp_waits_for(world, link) && (!first || link->busy_until <= first->time))
        return event_of(world, link, link->busy_until, NONE);
    return first ? event_of(world, link, first->time, first->origin.flow)
                 : event_of(world, link, NEVER, 0);
}

static void drop(struct world *world, struct link *link, struct packet *packet, i64 *total) {
    ++*total;
    link->drops++;
    packet_free(&world->pool, packet);
}

/* Returns whether the frame finds room in a switch's queue, and marks it if the queue is long. */
static bool admit(struct world *world, const struct queue *queue, struct packet *packet) {
    const struct settings *settings = &world->settings;
    i64 bytes = (i64)queue->bytes + packet->size;
    if (2 * bytes > settings->buffer_bytes && world->arrived_on)
        world->arrived_on->jittery_frames = JITTERY_FRAMES;
    if (bytes > settings->buffer_bytes) return false;
    if (settings->mark_packets && queue->count >= settings->mark_packets)
        totals(world)->ecn_marks +=
            mark_congestion(packet_bytes(packet), packet->stored, packet->size);
    totals(world)->deepest_queue_bytes = MAX(totals(world)->deepest_queue_bytes, bytes);
    return true;
}

void link_send(struct world *world, struct link *link, struct packet *packet, u32 priority) {
    if (RARELY(link->unusual) && link->down)
        return drop(world, link, packet, &totals(world)->link_drops);
    if (RARELY(packet->origin.trail)) trail_extend(world, packet->origin, link);
    link_catch_up(world, link);
    bool is_idle = !link->waiting && link->busy_until <= now(world);
    bool is_own = is_nics(link) && nic_takes(world, link, packet->origin, !is_idle);
    if (is_idle) {
        bool was_empty = !link->on_wire.head;
        serialise(world, link, packet, now(world));
        if (was_empty) agenda_advance(&world->agenda, next_event(world, link));
        return;
    }
    struct queue *queue = &link->queues[priority];
    if (is_host(world, link->src)) {
        /* TCP holds itself back, so only a driver's frames can overflow a host's queue. */
        if (packet->origin.flow == NONE &&
            queue->bytes + packet->size > world->settings.buffer_bytes)
            return drop(world, link, packet, &totals(world)->queue_drops);
    } else if (!is_own && !admit(world, queue, packet)) {
        return drop(world, link, packet, &totals(world)->queue_drops);
    }
    if (!link->waiting && tcp_waits_for(world, link))
        agenda_advance(&world->agenda, event_of(world, link, link->busy_until, NONE));
    packet->time = now(world);
    fifo_push(&queue->packets, packet);
    queue->bytes += packet->size;
    queue->count++;
    link->waiting++;
}

INLINE void move_on(struct world *world, const struct link *link, struct event done) {
    agenda_set(&world->agenda, next_event(world, link));
    if (!world->footprints) return;
    world->footprint = (struct footprint){world->footprints[done.footprint], 0};
    look_ahead(world, done.link);
}

/* Handles the link's event, which is due now. */
inline void link_step(struct world *world, struct event event) {
    struct link *link = &world->links[event.link];
    if (tcp_waits_for(world, link) && link->waiting && link->busy_until <= now(world)) {
        struct origin origin = send_next(world, link)->origin;
        move_on(world, link, event);
        return host_sent(world, link, origin);
    }
    link_catch_up(world, link);
    struct packet *packet = fifo_pop(&link->on_wire);
    move_on(world, link, event);
    if (RARELY(link->unusual) && link->loss && random_bits(world) <= link->loss) {
        drop(world, link, packet, &totals(world)->link_drops);
    } else if (is_host(world, link->dst)) {
        host_receive(world, link->dst - world->settings.switch_count, packet);
    } else {
        world->arrived_on = link;
        switch_receive(world, &world->devices[link->dst], link->dst_port, packet);
    }
}

static double pace_of_frame(const struct link *link) {
    return link->busy_until == link->earlier_until ? link->earlier_ps_per_byte : link->ps_per_byte;
}

static u64 unsent_bytes(const struct world *world, const struct link *link) {
    return link->busy_until > now(world) ? (link->busy_until - now(world)) / pace_of_frame(link)
                                         : 0;
}

/* Frees all that the link holds, and returns how many frames that was. */
u64 link_empty(struct world *world, struct link *link) {
    u64 count = 0;
    for (u32 i = 0; i <= PRIORITIES; i++) {
        struct fifo *fifo = i < PRIORITIES ? &link->queues[i].packets : &link->on_wire;
        for (; fifo->head; count++) packet_free(&world->pool, fifo_pop(fifo));
    }
    memset(link->queues, 0, sizeof link->queues);
    link->sent_bytes -= unsent_bytes(world, link);
    link->busy_until = link->last_arrival = link->waiting = 0;
    agenda_set(&world->agenda, next_event(world, link));
    return count;
}

static void note_if_unusual(struct link *link) {
    link->unusual = link->down || link->loss || link->capture || link->nic_of != NONE;
}

/* Nodes are numbered as in a topology: the switches, then the hosts. */
EXPORT void mp_link_connect(struct world *world, u32 number, u32 src, u32 src_port, u32 dst,
                            u32 dst_port, double ps_per_byte, ps_t delay) {
    struct link *link = &world->links[number];
    *link = (struct link){
        .src = src, .dst = dst, .dst_port = dst_port, .ps_per_byte = ps_per_byte, .delay = delay};
    link->nic_of = link->turns.first = NONE;
    if (is_host(world, src)) {
        world->hosts[src - world->settings.switch_count].uplink = link;
    } else {
        switch_add_port(&world->devices[src], src_port, link);
    }
}

/* Says that a switch's link is one of a host's several. */
EXPORT void mp_link_set_host(struct world *world, u32 number, u32 host) {
    world->links[number].nic_of = host;
    note_if_unusual(&world->links[number]);
}

/* A link that goes down loses what it holds. */
EXPORT void mp_link_set_down(struct world *world, u32 number, u32 src_port, u32 down) {
    struct link *link = &world->links[number];
    link_catch_up(world, link);
    link->down = down;
    note_if_unusual(link);
    if (!is_host(world, link->src)) world->devices[link->src].port_up[src_port] = !down;
    if (!down) return;
    /* A host's sockets must hear that their frames have left its queue. */
    while (link->waiting && tcp_waits_for(world, link)) {
        struct queue *queue = &link->queues[link->queues[1].count > 0];
        struct packet *packet = fifo_pop(&queue->packets);
        struct origin origin = packet->origin;
        queue->bytes -= packet->size;
        queue->count--;
        link->waiting--;
        drop(world, link, packet, &totals(world)->link_drops);
        host_sent(world, link, origin);
    }
    u64 lost = link_empty(world, link);
    link->drops += lost;
    totals(world)->link_drops += lost;
}

/* The frame that is being sent keeps its pace. */
EXPORT void mp_link_set_rate(struct world *world, u32 number, double ps_per_byte) {
    struct link *link = &world->links[number];
    link_catch_up(world, link);
    link->earlier_ps_per_byte = pace_of_frame(link);
    link->earlier_until = link->busy_until;
    link->ps_per_byte = ps_per_byte;
}

EXPORT void mp_link_set_loss(struct world *world, u32 number, double chance) {
    world->links[number].loss = chance < 1 ? (u64)(chance * 0x1p64) : UINT64_MAX;
    note_if_unusual(&world->links[number]);
}

EXPORT void mp_link_capture(struct world *world, u32 number, FILE *file) {
    world->links[number].capture = file;
    note_if_unusual(&world->links[number]);
}

/* For each link: the bytes sent, the frames dropped, the bytes that wait, the frames that it
 * holds, and the bytes times picoseconds that frames have waited. */
EXPORT void mp_links_read(struct world *world, double *out) {
    for (struct link *link = world->links; link < world->links + world->settings.link_count;
         link++) {
        link_catch_up(world, link);
        u32 on_wire = 0;
        for (const struct packet *packet = link->on_wire.head; packet; packet = packet->next)
            on_wire++;
        *out++ = link->sent_bytes - unsent_bytes(world, link);
        *out++ = link->drops;
        *out++ = link->queues[0].bytes + link->queues[1].bytes;
        *out++ = link->waiting + on_wire;
        *out++ = link->waited;
    }
}
