/* A run's groups and workers, and its loop of windows. */
#include "calendar.h"
#include "foresight.h"

/* The loop returns after this many events, so that Python can show progress and hear Ctrl-C. */
#define EVENTS_PER_CALL 1000000

static ps_t *never_due(size_t count) {
    ps_t *times = zeroed_lines(count, sizeof *times);
    for (size_t i = 0; i < count; i++) times[i] = NEVER;
    return times;
}

static void add_footprints(struct worker *worker) {
    const struct settings *settings = &worker->world->settings;
    u32 bits = 1;
    while (1LL << bits < FOOTPRINTS_PER_LINK * settings->link_count / settings->worker_count)
        bits++;
    worker->footprints = zeroed_lines(1 << bits, sizeof *worker->footprints);
    worker->footprint_shift = 32 - bits;
}

/* `shares` has each worker's first group, which begins a block, and the end of its groups. */
struct world *world_new(const struct settings *settings, const u32 *group_of, const u32 *shares) {
    struct world *world = zeroed_lines(1, sizeof *world);
    world->settings = *settings;
    world->group_of = group_of;
    world->groups = zeroed_lines(settings->group_count, sizeof(struct group));
    world->due = never_due(settings->group_count);
    world->block_due = never_due(settings->group_count / BLOCK_GROUPS);
    world->workers = zeroed_lines(settings->worker_count, sizeof(struct worker));
    pthread_mutex_init(&world->depot.lock, NULL);
    for (u32 i = 0; i < settings->worker_count; i++, shares += 2) {
        world->workers[i] = (struct worker){
            .world = world,
            .pool.depot = &world->depot,
            .number = i,
            .first_block = shares[0] / BLOCK_GROUPS,
            .end_block = (shares[1] + BLOCK_GROUPS - 1) / BLOCK_GROUPS,
            .mail = {zeroed_lines(settings->worker_count, sizeof(struct mailbox)),
                     zeroed_lines(settings->worker_count, sizeof(struct mailbox))},
            .due_groups = zeroed_lines(settings->group_count + 1, sizeof(u32)),
        };
        if (settings->link_count >= FORESIGHT_FROM_LINKS) add_footprints(&world->workers[i]);
        for (u32 group = shares[0]; group < shares[1]; group++)
            world->groups[group] =
                (struct group){.own_next = NEVER, .distant_next = NEVER, .owner = i};
    }
    /* By a node's number, since a group's depends on the number of workers. */
    for (i64 node = 0; node < settings->switch_count + settings->host_count; node++)
        world->groups[group_of[node]].random_state = mix(settings->seed, node);
    return world;
}

/* Frees the frames on their way to a group that are not to be kept, and returns how many. */
u64 sift_arrivals(struct world *world, u32 number, bool (*keep)(void *, u32 link), void *context) {
    struct group *group = &world->groups[number];
    struct events *lists[] = {&group->inbox, &group->soon, &group->distant};
    u64 freed = 0;
    for (u32 i = 0; i < sizeof lists / sizeof *lists; i++) {
        u32 count = lists[i]->count;
        lists[i]->count = 0;
        for (u32 at = 0; at < count; at++) {
            struct event event = lists[i]->items[at];
            if (event.kind != ARRIVAL || (keep && keep(context, event.subject))) {
                heap_add(lists[i], event);
            } else {
                packet_free(&world->workers->pool, event.packet);
                freed++;
            }
        }
    }
    group->distant_next = heap_next(&group->distant);
    return freed;
}

static void free_worker(struct worker *worker) {
    for (u32 parity = 0; parity < 2; parity++) {
        for (i64 i = 0; i < worker->world->settings.worker_count; i++)
            free(worker->mail[parity][i].letters);
        free_lines(worker->mail[parity]);
    }
    free(worker->errands.items);
    free(worker->outbox);
    free(worker->unsorted.items);
    free(worker->batch.items);
    free_lines(worker->footprints);
    free(worker->bucket_ends);
    free_lines(worker->due_groups);
}

/* No frame may be on its way. */
void world_free(struct world *world) {
    crew_stop(world);
    for (u32 i = 0; i < world->settings.group_count; i++) {
        struct group *group = &world->groups[i];
        free(group->inbox.items);
        free(group->soon.items);
        free(group->timers.items);
        free(group->distant.items);
    }
    for (i64 i = 0; i < world->settings.worker_count; i++) free_worker(&world->workers[i]);
    depot_clear(&world->depot);
    free(world->status.outbox);
    free(world->errands.items);
    void *parts[] = {world->groups, world->due, world->block_due, world->workers, world};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) free_lines(parts[i]);
}

/* Gives a node's group a turn for a call from Python, which ends with `leave`. */
struct worker *enter(struct world *world, u32 node) {
    struct worker *worker = &world->workers[0];
    worker->group = &world->groups[world->group_of[node]];
    worker->now = worker->group->clock = world->status.now;
    return worker;
}

void leave(struct worker *worker) {
    struct world *world = worker->world;
    struct group *group = worker->group;
    ps_t next = group->backlogged ? model.end_turn(worker, now(worker)) : NEVER;
    note_due(world, group - world->groups, MIN(next, group->own_next));
    gather_reports(world);
}

static ps_t next_in_calendar(const struct world *world) {
    ps_t next = NEVER;
    for (i64 block = 0; block < world->settings.group_count / BLOCK_GROUPS; block++)
        next = MIN(next, world->block_due[block]);
    return next;
}

/* What a window leaves behind. */
struct aftermath {
    ps_t next;
    u32 handled;
    i64 flows_left;
    bool has_messages;
};

static struct aftermath end_window(struct world *world) {
    struct aftermath after = {.next = NEVER};
    struct worker *all = world->workers;
    for (struct worker *worker = all;
         worker < all + (world->is_shared ? world->settings.worker_count : 1); worker++) {
        after.next = MIN(after.next, worker->next);
        after.handled += worker->handled;
        while (worker->errands.count)
            heap_add(&world->errands, worker->errands.items[--worker->errands.count]);
    }
    if (RARELY(world->errands.count)) {
        while (world->errands.count) model.run_errand(world, heap_take(&world->errands));
        ps_t entered = next_in_calendar(world);
        after.next = MIN(after.next, entered);
    }
    after.flows_left = world->status.totals.flows_left;
    for (struct worker *worker = all; worker < all + world->settings.worker_count; worker++) {
        after.flows_left += worker->totals.flows_left;
        after.has_messages |= worker->outbox_bytes > 0;
    }
    return after;
}

/* Handles the events before `until`. Returns whether the clock got there: it stops sooner, at a
 * window's end, when there is a message for Python, when the last flow ends, and every so often. */
EXPORT u32 mp_world_run(struct world *world, ps_t until) {
    const struct settings *settings = &world->settings;
    struct status *status = &world->status;
    i64 least_flows = status->totals.flows_left > 0;
    struct aftermath after = {next_in_calendar(world), world->last_handled, least_flows, false};
    bool reached = false;
    for (u64 handled = 0;; handled += after.handled + 1) {
        bool is_wanted =
            after.has_messages || after.flows_left < least_flows || handled >= EVENTS_PER_CALL;
        if (is_wanted && after.next >= status->now) break;
        if ((reached = after.next >= until)) {
            status->now = MAX(status->now, until);
            break;
        }
        bool shares = settings->worker_count > 1 &&
                      after.handled >= settings->least_shared_events && crew_start(world);
        if (!(shares && world->is_shared)) deliver_mail(world);
        world->is_shared = shares;
        world->parity ^= shares;
        world->window_start = after.next;
        /* An errand has entered something late: that alone is caught up on. */
        world->window_end =
            after.next < status->now ? status->now : MIN(after.next + settings->window, until);
        status->now = world->window_end;
        if (shares) crew_run_window(world);
        else run_window(&world->workers[0]);
        after = end_window(world);
    }
    world->last_handled = after.handled;
    world->now_ns = status->now / 1000;
    deliver_mail(world);
    gather_reports(world);
    return reached;
}
