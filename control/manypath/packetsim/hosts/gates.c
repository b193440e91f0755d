/* Flows that wait for others. A gate within one group opens at once, and any other after the
 * window. */
#include "host.h"

static struct task *task_of(const struct world *world, u32 row) {
    return &world->traffic->gates.tasks[row - world->settings.flow_count];
}

/* Sets a flow's start, or a task's end, unless that would come too late. */
static void release(struct worker *worker, u32 row, ps_t time, bool local) {
    struct world *world = worker->world;
    ps_t last = world->traffic->last_start;
    struct event event;
    u32 host;
    if (row < world->settings.flow_count) {
        event = event_at(time + MIN(world->flows[row].start, last), START_FLOW, row, 0);
        host = world->flows[row].src;
    } else {
        const struct task *task = task_of(world, row);
        ps_t unshared = 0, *free_from = &unshared;
        if (task->processor != NONE) free_from = &world->traffic->gates.free_from[task->processor];
        *free_from = MIN(MAX(time, *free_from) + task->takes, last);
        event = event_at(*free_from, END_TASK, row, 0);
        host = task->host;
    }
    if (event.time >= last) return;
    worker->totals.flows_left++;
    if (local) set_timer(worker, event);
    else set_timer_of(world, node_of_host(world, host), event);
}

static void signal_some(struct worker *worker, u32 row, ps_t time, bool local) {
    const struct gates *gates = &worker->world->traffic->gates;
    for (u32 i = gates->first_signal[row]; i < gates->first_signal[row + 1]; i++) {
        u32 gate = gates->signalled[i];
        if (gates->is_local[gate] != local) continue;
        gates->signals[gate]++;
        u32 *next = &gates->next[gate];
        while (*next < gates->first_waiter[gate + 1] &&
               gates->needed[*next] <= gates->signals[gate])
            release(worker, gates->waiters[(*next)++], time, local);
    }
}

/* The flow or the task has just ended. */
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

void gates_end_task(struct worker *worker, u32 row) {
    task_of(worker->world, row)->ended = now(worker);
    worker->totals.flows_left--;
    gates_signal(worker, row);
}

/* The tasks that wait for nothing. */
EXPORT void mp_tasks_start(struct world *world, const u32 *rows, u32 count) {
    for (u32 i = 0; i < count; i++) {
        const struct task *task = task_of(world, rows[i]);
        struct event end = event_at(task->takes, END_TASK, rows[i], 0);
        set_timer_of(world, node_of_host(world, task->host), end);
    }
    world->status.totals.flows_left += count;
}
