/* Entering events. A group may enter its own at any time to come, and others' only beyond the
 * window. */
#pragma once
#include "world.h"

INLINE void note_due(struct world *world, u32 group, ps_t time) {
    world->due[group] = MIN(world->due[group], time);
    world->block_due[group / BLOCK_GROUPS] = MIN(world->block_due[group / BLOCK_GROUPS], time);
}

INLINE void set_timer(struct worker *worker, struct event event) {
    heap_add(&worker->group->timers, event);
    worker->group->own_next = MIN(worker->group->own_next, event.time);
}

/* For what is due within about a frame's time, and need not work its way past the timers. */
INLINE void set_soon(struct worker *worker, struct event event) {
    heap_add(&worker->group->soon, event);
    worker->group->own_next = MIN(worker->group->own_next, event.time);
}

/* Only between windows. The time may lie in the last one, since what the group then sends still
 * arrives after it. So the event is late only if the group has already moved past it. */
static inline void set_timer_of(struct world *world, u32 node, struct event event) {
    struct group *group = &world->groups[world->group_of[node]];
    event.time = MAX(event.time, group->clock);
    heap_add(&group->timers, event);
    group->own_next = MIN(group->own_next, event.time);
    note_due(world, world->group_of[node], event.time);
}

/* The model runs it after this window, while no group has its turn. */
INLINE void leave_errand(struct worker *worker, struct event event) {
    events_append(&worker->errands, event);
}

INLINE void put_in_inbox(struct world *world, u32 group, struct event arrival) {
    events_append(&world->groups[group].inbox, arrival);
    note_due(world, group, arrival.time);
}

INLINE void post_letter(struct worker *worker, u32 owner, struct letter letter) {
    struct mailbox *box = &worker->mail[worker->world->parity][owner];
    RESERVE(box->letters, box->capacity, box->count + 1);
    box->letters[box->count++] = letter;
}

INLINE void send_to_group(struct worker *worker, u32 group, u32 owner, struct event arrival) {
    if (owner == worker->number || !worker->world->is_shared)
        return put_in_inbox(worker->world, group, arrival);
    post_letter(worker, owner, (struct letter){arrival, group});
    worker->next = MIN(worker->next, arrival.time);
}

/* The link's owner hears of it before the next window. */
INLINE void send_notice(struct worker *worker, u32 link, u32 owner) {
    post_letter(worker, worker->world->is_shared ? owner : 0,
                (struct letter){.event.subject = link});
}
