/* Frames into a link's queues, and out of them onto the wire.
 *
 * Most links have no events of their own. Which frame left when is worked out before anything joins
 * the queues or looks at them, and at the end of the group's turn. That will not do where one
 * port's departures make room for another's, or send pauses. */
#include "buffer.h"
#include "pausing.h"

/* Flows that meet in a full drop-tail queue lock into phase, and one of them starves. So a link
 * that feeds a crowded queue delays each of its next frames by up to that frame's own time. */
#define JITTERY_FRAMES 16

void link_hear_of_crowd(struct world *world, u32 number) {
    world->links[number]->jittery_frames = JITTERY_FRAMES;
}

/* Of the frame that leaves next, where `paused` may not. NONE if none can. */
INLINE u32 next_priority(const struct link *link, u8 paused) {
    if (link->waiting != link->queues[0].count) {
        if (link->queues[HEADERS].count) return HEADERS;
        if (!(paused & 2)) return 1;
    }
    return link->queues[0].count && !(paused & 1) ? 0 : NONE;
}

INLINE bool can_send(const struct link *link) {
    return RARELY(link->paused) ? next_priority(link, link->paused) != NONE : link->waiting;
}

INLINE struct waiting_frame take_from(struct worker *worker, struct link *link, u32 priority,
                                      ps_t time) {
    struct queue *queue = &link->queues[priority];
    struct waiting_frame frame;
    if (RARELY(link->is_fair) && !priority) {
        frame.packet = lanes_pop(link, worker->world->settings.frame_bytes);
        frame.size = frame.packet->size;
    } else {
        frame = queue_pop(queue);
    }
    count_out(worker->world, link, queue, frame.size, time);
    return frame;
}

struct packet *link_take_waiting(struct worker *worker, struct link *link) {
    struct waiting_frame frame = take_from(worker, link, next_priority(link, 0), now(worker));
    if (frame.packet->origin.is_charged) discharge(worker, link, frame.packet->origin, frame.size);
    return frame.packet;
}

/* An offloaded transport's ports mark a frame as it leaves, by what waits behind it. */
INLINE struct waiting_frame take_to_send(struct worker *worker, struct link *link, u32 priority,
                                         ps_t start) {
    struct waiting_frame frame = take_from(worker, link, priority, start);
    if (!worker->world->settings.is_offloaded || priority == HEADERS) return frame;
    const struct queue *queue = &link->queues[priority];
    double chance = chance_of_mark(&link->marking, queue->count, queue->bytes);
    if (chance && !is_hosts_own(worker, link))
        mark_by_chance(worker, frame.packet, chance,
                       mix(bits_of_departure(worker, link, start), 0));
    return frame;
}

/* What it takes to send the link's next frame. */
INLINE void tread_link(struct worker *worker, const struct link *link) {
    if (!worker->footprint) return;
    tread(worker->footprint, link);
    tread(worker->footprint, &worker->world->groups[link->dst_group]);
    if (!link->waiting) return;
    tread(worker->footprint, link->queues);
    if (link->queues[0].ring) tread(worker->footprint, queue_slot(link->queues, 0));
}

static void send_until(struct worker *worker, struct link *link, ps_t time) {
    while (link->waiting && link->busy_until <= time)
        serialise(worker, link,
                  take_to_send(worker, link, next_priority(link, 0), link->busy_until),
                  link->busy_until);
}

inline void link_catch_up(struct worker *worker, struct link *link) {
    if (link->waiting && link->busy_until <= now(worker) && !link->is_prompt)
        send_until(worker, link, now(worker));
}

/* All of the group's backlogged links, up to `end`. Returns when the next frame leaves. */
inline ps_t links_catch_up(struct worker *worker, ps_t end) {
    ps_t next = NEVER;
    worker->now = MAX(now(worker), end - 1);
    for (struct link **place = &worker->group->backlogged, *link; (link = *place);) {
        link_catch_up(worker, link);
        if (link->waiting) {
            tread_link(worker, link);
            next = MIN(next, link->busy_until);
            place = &link->next_backlogged;
        } else {
            link->is_listed = false;
            *place = link->next_backlogged;
        }
    }
    return next;
}

INLINE void plan_departures(struct worker *worker, struct link *link) {
    link->is_listed = true;
    if (link->is_prompt)
        return set_soon(worker,
                        event_at(MAX(link->busy_until, now(worker)), DEPARTURE, link->number, 0));
    link->next_backlogged = worker->group->backlogged;
    worker->group->backlogged = link;
}

/* After a pause, or a departure. */
inline void link_send_again(struct worker *worker, struct link *link) {
    if (!link->is_listed && can_send(link)) plan_departures(worker, link);
}

/* A prompt link's event. Returns whether a frame left, since the link may have been down. */
inline bool link_depart(struct worker *worker, struct link *link, struct origin *origin) {
    bool leaves = can_send(link) && link->busy_until <= now(worker);
    if (leaves) {
        u32 priority = next_priority(link, link->paused);
        struct waiting_frame frame = take_to_send(worker, link, priority, now(worker));
        *origin = frame.packet->origin;
        note_crossing(worker, frame.packet, priority);
        serialise(worker, link, frame, now(worker));
        if (origin->is_charged) discharge(worker, link, *origin, frame.size);
    }
    link->is_listed = false;
    link_send_again(worker, link);
    tread_link(worker, link);
    if (worker->footprint && link->queues[0].count && !link->is_fair) {
        struct queue rest = link->queues[0];
        tread(worker->footprint, queue_pop(&rest).packet);
    }
    return leaves;
}

INLINE void enqueue(struct worker *worker, struct link *link, struct packet *packet, u32 priority) {
    if (RARELY(link->is_fair) && !priority)
        lanes_push(link, packet, worker->world->settings.frame_bytes);
    else queue_push(&link->queues[priority], packet);
    count_in(worker->world, link, &link->queues[priority], packet->size, now(worker));
    link_send_again(worker, link);
}

static bool join_queue(struct worker *worker, struct link *link, struct packet *packet,
                       u32 priority, enum sender_kind kind, u32 arrived_on) {
    if (kind == FORWARDER && !admit(worker, link, &link->queues[priority], packet, arrived_on)) {
        link_drop(worker, link, packet, &worker->totals.queue_drops);
        return false;
    }
    enqueue(worker, link, packet, priority);
    return true;
}

/* Where ports drop their tails. The few bytes of ACKs are not counted, nor a lossless network's
 * of the drivers' own frames. */
INLINE bool is_taken(struct worker *worker, struct link *link, struct packet *packet, u32 priority,
                     u32 arrived_on) {
    if (priority == HEADERS) return true;
    if (worker->world->settings.is_lossless)
        return arrived_on == NONE || charge(worker, link, packet, arrived_on);
    return finds_room(worker, link, &link->queues[priority], packet->size, arrived_on);
}

static bool join_offloaded_queue(struct worker *worker, struct link *link, struct packet *packet,
                                 u32 priority, enum sender_kind kind, u32 arrived_on) {
    if (!packet->origin.is_data && packet->origin.flow != NONE) priority = HEADERS;
    if (kind == FORWARDER && worker->world->settings.overflow == DROPS_TAIL) {
        if (RARELY(!is_taken(worker, link, packet, priority, arrived_on))) {
            link_drop(worker, link, packet, &worker->totals.queue_drops);
            return false;
        }
    } else if (kind == FORWARDER && RARELY(!fits(worker, link, priority, packet->size))) {
        if (!(packet = overflow(worker, link, priority, packet))) return false;
        priority = HEADERS;
    }
    enqueue(worker, link, packet, priority);
    if (kind == FORWARDER && !is_hosts_own(worker, link))
        worker->deepest_queue_bytes =
            MAX(worker->deepest_queue_bytes, link->queues[priority].bytes);
    return true;
}

/* Returns whether the frame now waits in a queue. */
inline __attribute__((always_inline)) bool link_send(struct worker *worker, struct link *link,
                                                     struct packet *packet, u32 priority,
                                                     enum sender_kind kind, u32 arrived_on) {
    if (RARELY(link->is_unusual) && link->is_down) {
        link_drop(worker, link, packet, &worker->totals.link_drops);
        return false;
    }
    if (RARELY(packet->origin.leaves_trail) && packet->trail->hops < MOST_HOPS)
        packet->trail->links[packet->trail->hops++] = link->number;
    tread(worker->footprint, link);
    tread(worker->footprint, link->queues);
    tread(worker->footprint, &worker->world->groups[link->dst_group]);
    link_catch_up(worker, link);
    if (link->waiting || link->paused || link->busy_until > now(worker))
        return worker->world->settings.is_offloaded
                   ? join_offloaded_queue(worker, link, packet, priority, kind, arrived_on)
                   : join_queue(worker, link, packet, priority, kind, arrived_on);
    note_crossing(worker, packet, priority);
    serialise(worker, link, (struct waiting_frame){packet, packet->size}, now(worker));
    return false;
}

/* At a lossy link's far end. */
bool link_loses(struct worker *worker, u32 number, struct packet *packet) {
    struct loss *loss = &worker->world->losses[number];
    if (random_bits(worker) > loss->chance) return false;
    loss->drops++;
    worker->totals.link_drops++;
    packet_free(&worker->pool, packet);
    return true;
}
