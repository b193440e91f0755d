/* One window: each group that has work gets one turn. */
#include "batch.h"
#include "calendar.h"
#include "foresight.h"

#define GROUPS_AHEAD 6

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

/* Returns the next turn's first item. */
INLINE const struct arrival *take_turn(struct worker *worker, const struct arrival *item,
                                       const struct arrival *batch_end, bool foresees) {
    struct world *world = worker->world;
    u32 number = (u32)item->key, count = item->key >> 32;
    struct group *group = worker->group = &world->groups[number];
    ps_t start = world->window_start, end = world->window_end;
    worker->now = group->clock;
    if (foresees) look_ahead(worker, item, batch_end);
    else fetch_packet_ahead(item, batch_end);
    struct footprint *own = foresees ? footprint_to_renew(worker, item) : NULL;
    for (const struct arrival *last = item++ + count; item <= last; item++) {
        ps_t time = start + (item->key >> 32);
        if (foresees) look_ahead(worker, item, batch_end);
        else fetch_packet_ahead(item, batch_end);
        if (group->own_next <= time) {
            worker->footprint = own;
            run_own_events(worker, time, true);
        }
        worker->now = time;
        if (foresees) worker->footprint = footprint_to_renew(worker, item);
        model.arrive(worker, (u32)item->key, item->packet);
    }
    worker->footprint = own;
    if (group->own_next < end) run_own_events(worker, end, false);
    ps_t next = group->backlogged ? model.end_turn(worker, end) : NEVER;
    if (foresees && group->soon.items) {
        tread(own, &group->timers);
        tread(own, group->soon.items);
    }
    worker->footprint = NULL;
    group->clock = worker->now;
    worker->handled += count;
    note_due(world, number, MIN(next, group->own_next));
    return item;
}

INLINE void fetch_inbox(const struct events *inbox) {
    for (u32 at = 0; at < MIN(inbox->count, 64) * sizeof *inbox->items; at += CACHE_LINE)
        __builtin_prefetch((u8 *)inbox->items + at);
}

INLINE void run_turns(struct worker *worker, const u32 *groups, u32 count, bool foresees) {
    struct world *world = worker->world;
    struct batch *batch = &worker->batch;
    batch->count = 0;
    for (u32 i = 0; i < count; i++) {
        if (foresees && i + 2 * GROUPS_AHEAD < count)
            __builtin_prefetch(&world->groups[groups[i + 2 * GROUPS_AHEAD]]);
        if (foresees && i + GROUPS_AHEAD < count)
            fetch_inbox(&world->groups[groups[i + GROUPS_AHEAD]].inbox);
        note_due(world, groups[i], take_batch(worker, groups[i], batch));
    }
    for (const struct arrival *item = batch->items, *end = item + batch->count; item < end;)
        item = take_turn(worker, item, end, foresees);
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
    if (list_end - list >= PACKETS_AHEAD && worker->footprints)
        run_turns(worker, list, list_end - list, true);
    else if (list_end > list) run_turns(worker, list, list_end - list, false);

    ps_t next = worker->next;
    for (struct worker *share = first; share < end; share++)
        for (u32 block = share->first_block; block < share->end_block; block++)
            next = MIN(next, world->block_due[block]);
    worker->next = next;
}
