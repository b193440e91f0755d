/* The applications: when flows start and stop, and what is recorded of each. */
#include "host.h"

static struct event listed_start(const struct world *world, u32 row) {
    return event_at(world->flows[row].start, START_FLOW, row, true);
}

/* Python keeps the arrays. Of the `count` flows that wait for no other, `firsts` are the first in
 * each group. No flow starts from `last_start` on. */
EXPORT void mp_flows_set(struct world *world, struct flow *flows, i64 count, const u32 *firsts,
                         u32 first_count, ps_t last_start, const struct gates *gates) {
    world->flows = flows;
    world->traffic->gates = *gates;
    world->traffic->last_start = last_start;
    world->status.totals.flows_left = count;
    for (u32 i = 0; i < first_count; i++)
        set_timer_of(world, node_of_host(world, flows[firsts[i]].src),
                     listed_start(world, firsts[i]));
}

EXPORT void mp_flows_note_arrivals(struct world *world, ps_t *arrivals, i64 count,
                                   i64 piece_bytes) {
    world->traffic->arrivals = arrivals;
    world->traffic->arrival_count = count;
    world->traffic->piece_bytes = piece_bytes;
}

void flow_start(struct worker *worker, u32 row, bool is_listed) {
    struct world *world = worker->world;
    struct flow *flow = &world->flows[row];
    flow->started = now(worker);
    if (is_listed && flow->later != NONE) set_timer(worker, listed_start(world, flow->later));
    if (flow->lasts < world->traffic->last_start - now(worker)) {
        set_timer(worker, event_at(now(worker) + flow->lasts, STOP_SENDING, row, 0));
        leave_errand(worker, event_at(now(worker) + flow->lasts, END_FLOW, row, 0));
    }
    if (flow->opener == row) {
        struct sending start = {flow, row, .unwritten = flow->next, .size = flow->size};
        paths_open(worker, &start);
        transport.open(worker, &start);
    }
    struct sending *sending = world->flows[flow->opener].sending;
    if (!sending) return;
    /* A flow that started out of turn has waited for this one. */
    while (sending->unwritten != NONE && world->flows[sending->unwritten].started >= 0) {
        sending->size += world->flows[sending->unwritten].size;
        sending->unwritten = world->flows[sending->unwritten].next;
    }
    if (flow->opener != row) transport.resume(worker, sending);
}

void flow_stop_sending(struct worker *worker, u32 row) {
    struct sending *sending = worker->world->flows[row].sending;
    if (sending) transport.abort(worker, sending);
}

void flow_free_sending(struct flow *flow) {
    free(flow->sending->pinned);
    free(flow->sending->chooser);
    free(flow->sending);
    flow->sending = NULL;
}

static void finish(struct worker *worker, struct flow *flow) {
    flow->finished = now(worker);
    worker->totals.flows_left--;
    gates_signal(worker, flow - worker->world->flows);
}

static void stop_receiving(struct flow *flow) {
    if (flow->receiving) transport.free_receiving(flow);
    flow->is_closed = true;
}

/* A timed flow's receiver stops at the same moment as its sender. */
void flow_end(struct worker *worker, u32 row) {
    struct flow *flow = &worker->world->flows[row];
    stop_receiving(flow);
    if (flow->finished < 0) finish(worker, flow);
}

void flow_note_route(struct flow *flow, const struct trail *trail) {
    if (flow->route && flow->route->sent > trail->sent) return;
    size_t bytes = sizeof *trail + trail->hops * sizeof *trail->links;
    if (!flow->route || flow->route_hops < trail->hops)
        flow->route = checked(realloc(flow->route, bytes));
    memcpy(flow->route, trail, bytes);
    flow->route_hops = trail->hops;
}

/* The receiver can now read this many bytes in all. */
inline void flow_delivered(struct worker *worker, struct flow *opener, u64 bytes) {
    struct world *world = worker->world;
    const struct traffic *traffic = world->traffic;
    struct receiving *receiving = opener->receiving;
    struct flow *flow = receiving->arriving;
    if (RARELY(traffic->arrivals) && flow == world->flows) {
        i64 pieces = MIN((i64)bytes / traffic->piece_bytes, traffic->arrival_count);
        for (i64 i = flow->delivered / traffic->piece_bytes; i < pieces; i++)
            traffic->arrivals[i] = now(worker);
    }
    for (;;) {
        flow->delivered = MIN((i64)(bytes - receiving->earlier_bytes), flow->size);
        if (flow->delivered < flow->size || flow->finished >= 0) return;
        finish(worker, flow);
        if (flow->next == NONE) return;
        /* The next flow has this one's path, until one of its own frames is followed. */
        receiving->arriving = &world->flows[flow->next];
        if (flow->route) flow_note_route(receiving->arriving, flow->route);
        receiving->earlier_bytes += flow->size;
        flow = receiving->arriving;
    }
}

/* Ends the flows that have no size. They count as unfinished. */
EXPORT void mp_flows_end_endless(struct world *world) {
    for (struct flow *flow = world->flows; flow < world->flows + world->settings.flow_count;
         flow++) {
        if (flow->size != ENDLESS || !flow->sending) continue;
        struct worker *worker = enter(world, node_of_host(world, flow->src));
        transport.abort(worker, flow->sending);
        stop_receiving(flow);
        worker->totals.flows_left--;
        leave(worker);
    }
}

/* Fills `out[flow, hop]`, which has `width` columns. */
EXPORT void mp_flows_routes(const struct world *world, u32 *out, i64 width) {
    for (i64 row = 0; row < world->settings.flow_count; row++) {
        const struct flow *flow = &world->flows[row];
        for (u32 hop = 0; hop < flow->route_hops; hop++)
            out[row * width + hop] = flow->route->links[hop];
    }
}
