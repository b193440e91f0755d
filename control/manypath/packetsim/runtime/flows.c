/* The applications: when flows start and stop, and what is recorded of each. */
#include "tcp.h"

/* Python keeps the arrays. No flow starts from `last_start` on. */
EXPORT void mp_flows_set(struct world *world, struct flow *flows, const struct start *starts,
                         i64 count, ps_t last_start, const struct gates *gates) {
    world->gates = *gates;
    world->flows = flows;
    world->starts = starts;
    world->starts_end = starts + count;
    world->last_start = last_start;
    world->status.flows_left = count;
}

EXPORT void mp_flows_note_arrivals(struct world *world, ps_t *arrivals, i64 count) {
    world->arrivals = arrivals;
    world->arrival_count = count;
}

void flow_start(struct world *world, u32 row) {
    struct flow *flow = &world->flows[row];
    flow->started = now(world);
    if (flow->lasts < world->last_start - now(world))
        timers_add(&world->timers, (struct timer){now(world) + flow->lasts, row, STOP_FLOW, 0});
    if (flow->opener == row) connection_open(world, row);
    struct connection *connection = world->flows[flow->opener].connection;
    if (!connection) return;
    /* A flow that started out of turn has waited for this one. */
    while (connection->unwritten != NONE && world->flows[connection->unwritten].started >= 0) {
        connection->size += world->flows[connection->unwritten].size;
        connection->unwritten = world->flows[connection->unwritten].next;
    }
    if (flow->opener != row) send_what_fits(world, connection);
}

static void release(struct world *world, u32 row) {
    ps_t pause = world->flows[row].start;
    if (pause >= world->last_start - now(world)) return;
    world->status.flows_left++;
    timers_add(&world->timers, (struct timer){now(world) + pause, row, START_FLOW, 0});
}

static void finish(struct world *world, struct flow *flow) {
    flow->finished = now(world);
    world->status.flows_left--;
    const struct gates *gates = &world->gates;
    const u32 *first = &gates->first_signal[flow - world->flows];
    for (u32 i = first[0]; i < first[1]; i++) {
        u32 gate = gates->signalled[i], signals = ++gates->signals[gate],
            *next = &gates->next[gate];
        while (*next < gates->first_waiter[gate + 1] && gates->needed[*next] <= signals)
            release(world, gates->waiters[(*next)++]);
    }
}

void flow_stop(struct world *world, u32 row) {
    struct flow *flow = &world->flows[row];
    if (!flow->connection || flow->finished >= 0) return;
    connection_abort(world, flow->connection);
    finish(world, flow);
}

/* The receiver can now read this many bytes in all. */
void flow_delivered(struct world *world, struct connection *connection, u64 bytes) {
    struct flow *flow = connection->arriving;
    if (RARELY(world->arrivals) && flow == world->flows) {
        i64 mss = connection->mss;
        for (i64 i = flow->delivered / mss; i < MIN((i64)bytes / mss, world->arrival_count); i++)
            world->arrivals[i] = now(world);
    }
    for (;;) {
        flow->delivered = MIN((i64)(bytes - connection->earlier_bytes), flow->size);
        if (flow->delivered < flow->size || flow->finished >= 0) return;
        finish(world, flow);
        if (flow->next == NONE) return;
        /* The next flow has this one's path, until one of its own frames is followed. */
        struct flow *next = connection->arriving = &world->flows[flow->next];
        next->route_start = flow->route_start;
        next->route_hops = flow->route_hops;
        connection->trail.room = 0;
        connection->earlier_bytes += flow->size;
        flow = next;
    }
}

/* Ends the flows that have no size. They count as unfinished. */
EXPORT void mp_flows_end_endless(struct world *world) {
    for (struct flow *flow = world->flows; flow < world->flows + world->settings.flow_count;
         flow++) {
        if (flow->size != ENDLESS || !flow->connection) continue;
        connection_abort(world, flow->connection);
        world->status.flows_left--;
    }
}

/* A flow's path is seen, not worked out: about once in a round trip, one of its frames notes the
 * links that it crosses. */

u8 trail_begin(struct trail *trail, bool urgent) {
    if (trail->awaited && !urgent) return 0;
    trail->awaited = true;
    trail->hops = 0;
    return trail->number = trail->number % UINT8_MAX + 1;
}

void trail_extend(struct world *world, struct origin origin, const struct link *link) {
    struct connection *connection = world->flows[origin.flow].connection;
    struct trail *trail = connection ? &connection->trail : NULL;
    if (trail && trail->number == origin.trail && trail->hops < MOST_HOPS)
        trail->links[trail->hops++] = link - world->links;
}

void trail_end(struct world *world, struct connection *connection, u8 number) {
    struct trail *trail = &connection->trail;
    struct flow *flow = connection->arriving;
    if (trail->number != number) return;
    trail->awaited = false;
    if (trail->hops > trail->room) {
        flow->route_start = world->route_links;
        world->route_links += trail->room = trail->hops;
        RESERVE(world->routes, world->route_capacity, world->route_links);
    }
    flow->route_hops = trail->hops;
    memcpy(world->routes + flow->route_start, trail->links, trail->hops * sizeof(u32));
}

/* Fills `out[flow, hop]`, which has `width` columns. */
EXPORT void mp_flows_routes(const struct world *world, u32 *out, i64 width) {
    for (i64 row = 0; row < world->settings.flow_count; row++) {
        const struct flow *flow = &world->flows[row];
        for (u32 hop = 0; hop < flow->route_hops; hop++)
            out[row * width + hop] = world->routes[flow->route_start + hop];
    }
}
