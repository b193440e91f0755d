/* Flows that wait for others. A gate within one group opens at once, and any other after the
 * window. */
#include "host.h"

/* Returns the next flow that the gate's signals release, or NONE. */
static u32 next_released(struct world *world, u32 gate, ps_t time) {
    const struct gates *gates = &world->traffic->gates;
    u32 *next = &gates->next[gate];
    while (*next < gates->first_waiter[gate + 1] && gates->needed[*next] <= gates->signals[gate]) {
        u32 row = gates->waiters[(*next)++];
        if (world->flows[row].start < world->traffic->last_start - time) return row;
    }
    return NONE;
}

static void signal_some(struct worker *worker, u32 row, ps_t time, bool local) {
    struct world *world = worker->world;
    const struct gates *gates = &world->traffic->gates;
    for (u32 i = gates->first_signal[row]; i < gates->first_signal[row + 1]; i++) {
        u32 gate = gates->signalled[i];
        if (gates->is_local[gate] != local) continue;
        gates->signals[gate]++;
        for (u32 waiter; (waiter = next_released(world, gate, time)) != NONE;) {
            const struct flow *flow = &world->flows[waiter];
            struct event start = event_at(time + flow->start, START_FLOW, waiter, 0);
            worker->totals.flows_left++;
            if (local) set_timer(worker, start);
            else set_timer_of(world, node_of_host(world, flow->src), start);
        }
    }
}

/* The flow has just ended. */
void gates_signal(struct worker *worker, u32 row) {
    const struct gates *gates = &worker->world->traffic->gates;
    signal_some(worker, row, now(worker), true);
    for (u32 i = gates->first_signal[row]; i < gates->first_signal[row + 1]; i++)
        if (!gates->is_local[gates->signalled[i]])
            return leave_errand(worker, event_at(now(worker), SIGNAL, row, 0));
}

void gates_signal_remote(struct world *world, u32 row, ps_t time) {
    signal_some(&world->workers[0], row, time, false);
}
