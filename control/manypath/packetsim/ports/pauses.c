/* The end of a link that is paused, and what Python reads of the pauses. */
#include "pausing.h"
#include "queue.h"

static void plan_check(struct worker *worker, struct link *link, ps_t time) {
    port_of(worker->world, link)->awaits_check = true;
    set_timer(worker, event_at(time, CHECK_PAUSE, link->number, 0));
}

void link_set_paused(struct worker *worker, struct link *link, u8 paused) {
    struct port *port = port_of(worker->world, link);
    if (link->paused) port->paused_for += now(worker) - port->paused_at;
    port->paused_at = now(worker);
    port->pauses += __builtin_popcount(paused & ~link->paused);
    link->paused = paused;
    if (paused && !port->awaits_check)
        plan_check(worker, link, now(worker) + worker->world->settings.long_pause);
    link_send_again(worker, link);
}

/* The frame came over `number`, and so is for the other direction. */
void link_hear_pause(struct worker *worker, u32 number, struct packet *packet) {
    struct link *link = worker->world->links[number ^ 1];
    struct port *port = port_of(worker->world, link);
    const u8 *times = packet->data + PAUSE_TIMES_AT;
    if (packet->origin.subflow) port->depth = packet->origin.subflow;
    port->greatest_depth = MAX(port->greatest_depth, port->depth);
    link_set_paused(worker, link, (times[0] != 0) | (times[2] != 0) << 1);
    worker->totals.frames_arrived++;
    packet_free(&worker->pool, packet);
}

/* A host's link is in no cycle. */
void link_check_pause(struct worker *worker, struct link *link) {
    struct port *port = port_of(worker->world, link);
    ps_t patience = worker->world->settings.long_pause;
    port->awaits_check = false;
    if (!link->paused || is_host(worker->world, link->src)) return;
    bool is_long = now(worker) >= port->paused_at + patience;
    if (is_long) tell_python(worker, LONG_PAUSE, link->src, link->number, NULL, 0);
    plan_check(worker, link, (is_long ? now(worker) : port->paused_at) + patience);
}

/* Some of a paused queue's bytes, by the link and priority on which they came. */
struct wait {
    u32 link, priority, in_link, in_priority, bytes;
};

/* Returns how many there are, and fills in those that fit. */
EXPORT u32 mp_pauses_waits(const struct world *world, struct wait *waits, u32 capacity) {
    u32 count = 0;
    for (u32 i = 0; i < world->settings.link_count * PRIORITIES; i++) {
        const struct link *link = world->links[i / PRIORITIES];
        const struct queue *queue = &link->queues[i % PRIORITIES];
        for (u32 at = 0; link->paused >> i % PRIORITIES & 1 && at < queue->count; at++) {
            struct waiting_frame frame = frame_in(*queue_slot(queue, at));
            struct origin origin = frame.packet->origin;
            if (origin.is_charged && count++ < capacity)
                waits[count - 1] =
                    (struct wait){link->number, i % PRIORITIES, link[origin.ingress].number ^ 1,
                                  origin.was_urgent, frame.size - origin.growth};
        }
    }
    return count;
}

/* For each link. What is of an ingress port is that of the link's far end. */
struct pause_reading {
    double paused_for;
    u32 pauses, greatest_depth, overflows, needed_headroom;
    u32 is_held[PRIORITIES]; /* paused, with no resumption on its way */
    u32 held_bytes[PRIORITIES];
};

EXPORT void mp_pauses_read(const struct world *world, struct pause_reading *readings) {
    for (i64 i = 0; i < world->settings.link_count; i++) {
        const struct link *link = world->links[i];
        const struct port *port = port_of(world, link), *far = port_of(world, world->links[i ^ 1]);
        readings[i] = (struct pause_reading){
            .paused_for =
                port->paused_for + (link->paused ? world->status.now - port->paused_at : 0),
            .pauses = port->pauses,
            .greatest_depth = port->greatest_depth,
            .overflows = far->overflows,
            .needed_headroom = far->needed_headroom,
        };
        for (u32 priority = 0; priority < PRIORITIES; priority++) {
            readings[i].is_held[priority] = (link->paused & far->pausing) >> priority & 1;
            readings[i].held_bytes[priority] = far->accounts[priority].held_bytes;
        }
    }
}
