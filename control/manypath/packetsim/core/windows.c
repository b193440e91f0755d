/* One window: each group that has work gets one turn. */
#include "batch.h"
#include "calendar.h"

#define FETCHED_AHEAD 8

static void open_mailbox(struct world *world, struct mailbox *box) {
    for (const struct letter *letter = box->letters; box->count; box->count--, letter++) {
        if (letter->event.packet) put_in_inbox(world, letter->group, letter->event);
        else model.hear_notice(world, letter->event.subject);
    }
}

/* Between windows, for when the addressees will not fetch it themselves. */
void deliver_mail(struct world *world) {
    u32 count = world->is_shared ? world->settings.worker_count : 1;
    for (u32 from = 0; from < count; from++)
        for (u32 to = 0; to < count; to++)
            open_mailbox(world, &world->workers[from].mail[world->parity][to]);
    world->is_shared = false;
}

/* Those before `limit` and, if an arrival is due then, the departures that make room for it. */
static void run_own_events(struct worker *worker, ps_t limit, bool before_arrival) {
    struct group *group = worker->group;
    for (;;) {
        ps_t soon = heap_next(&group->soon), timer = heap_next(&group->timers);
        group->own_next = MIN(soon, timer);
        struct event event;
        if (soon <= timer && soon < limit + before_arrival) event = heap_take(&group->soon);
        else if (timer < limit) event = heap_take(&group->timers);
        else return;
        worker->now = event.time;
        worker->handled++;
        if (event.kind == ARRIVAL) model.arrive(worker, event.subject, event.packet);
        else model.happen(worker, event);
    }
}

INLINE void take_turn(struct worker *worker, u32 number, const struct batch *batch) {
    struct world *world = worker->world;
    struct group *group = worker->group = &world->groups[number];
    ps_t start = world->window_start, end = world->window_end;
    worker->now = group->clock;
    for (u32 i = 0; i < batch->count; i++) {
        struct arrival arrival = batch->items[i];
        ps_t time = start + (arrival.key >> 32);
        if (i + FETCHED_AHEAD < batch->count)
            __builtin_prefetch(batch->items[i + FETCHED_AHEAD].packet, 1);
        if (group->own_next <= time) run_own_events(worker, time, true);
        worker->now = time;
        model.arrive(worker, (u32)arrival.key, arrival.packet);
    }
    if (group->own_next < end) run_own_events(worker, end, false);
    ps_t next = group->backlogged ? model.end_turn(worker, end) : NEVER;
    group->clock = worker->now;
    worker->handled += batch->count;
    note_due(world, number, MIN(next, group->own_next));
}

/* Lists them from `list` on, and leaves in the calendar only the others. Returns the list's end. */
INLINE u32 *list_due_groups(struct world *world, const struct worker *share, u32 *list) {
    ps_t end = world->window_end;
    for (u32 block = share->first_block; block < share->end_block; block++) {
        if (world->block_due[block] >= end) continue;
        ps_t rest = NEVER;
        for (u32 group = block * BLOCK_GROUPS; group < (block + 1) * BLOCK_GROUPS; group++) {
            bool is_due = world->due[group] < end;
            ps_t time = world->due[group] |= -(i64)is_due & NEVER;
            *list = group;
            list += is_due;
            rest = MIN(rest, time);
        }
        world->block_due[block] = rest;
    }
    return list;
}

/* Unless the window is shared, this worker does every worker's share. */
void run_window(struct worker *worker) {
    struct world *world = worker->world;
    struct worker *all = world->workers, *all_end = all + world->settings.worker_count;
    struct worker *first = world->is_shared ? worker : all;
    struct worker *end = world->is_shared ? worker + 1 : all_end;
    worker->next = NEVER;
    worker->handled = 0;
    for (struct worker *from = all; world->is_shared && from < all_end; from++)
        open_mailbox(world, &from->mail[!world->parity][worker->number]);

    u32 *list = worker->due_groups, *list_end = list;
    for (struct worker *share = first; share < end; share++)
        list_end = list_due_groups(world, share, list_end);
    /* While one group has its turn, the next ones' memory is on its way. */
    for (u32 count = list_end - list, i = 0; count && i <= count; i++) {
        if (i + 2 < count) __builtin_prefetch(&world->groups[list[i + 2]]);
        if (i + 1 < count) __builtin_prefetch(world->groups[list[i + 1]].inbox.items);
        if (i < count)
            note_due(world, list[i],
                     take_batch(worker, &world->groups[list[i]], &worker->batches[i % 2]));
        if (i) take_turn(worker, list[i - 1], &worker->batches[(i - 1) % 2]);
    }

    ps_t next = worker->next;
    for (struct worker *share = first; share < end; share++)
        for (u32 block = share->first_block; block < share->end_block; block++)
            next = MIN(next, world->block_due[block]);
    worker->next = next;
}
