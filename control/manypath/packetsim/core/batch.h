/* A group's arrivals in one window, in their order. */
#pragma once
#include "world.h"

#define MOST_TO_RANK 24
#define CROWDED_INBOX 64
#define NEAR_WINDOWS 4

INLINE void sort_by_insertion(struct arrival *to, const struct arrival *from, u32 count) {
    for (u32 i = 0; i < count; i++) {
        struct arrival arrival = from[i];
        u32 at = i;
        for (; at && to[at - 1].key > arrival.key; at--) to[at] = to[at - 1];
        to[at] = arrival;
    }
}

/* An arrival's place is the number of those before it, which takes no branch on their times. */
INLINE void sort_by_rank(struct arrival *to, const struct arrival *from, u32 count) {
    for (u32 i = 0; i < count; i += 2) {
        u64 key = from[i].key, other = from[i + 1].key;
        u32 rank = 0, other_rank = 0;
        for (u32 j = 0; j < count; j++) {
            rank += from[j].key < key;
            other_rank += from[j].key < other;
        }
        to[other_rank] = (struct arrival){other, from[i + 1].packet};
        to[rank] = (struct arrival){key, from[i].packet};
    }
}

/* Arrivals are spread over the window, so as many buckets leave next to nothing out of order. */
static inline void sort_by_buckets(struct worker *worker, struct arrival *to,
                                   const struct arrival *from, u32 count) {
    u64 length = worker->world->window_end - worker->world->window_start;
    u64 scale = ((u64)2 * count << 32) / length;
    RESERVE(worker->bucket_ends, worker->bucket_capacity, 2 * count + 1);
    u32 *ends = memset(worker->bucket_ends, 0, (2 * count + 1) * sizeof *ends);
    for (u32 i = 0; i < count; i++) ends[((from[i].key >> 32) * scale >> 32) + 1]++;
    for (u32 i = 1; i < 2 * count; i++) ends[i] += ends[i - 1];
    for (u32 i = 0; i < count; i++) to[ends[(from[i].key >> 32) * scale >> 32]++] = from[i];
    sort_by_insertion(to, to, count);
}

/* Over a long link, an arrival would be looked at in very many windows. */
static inline void set_aside_distant(const struct world *world, struct group *group) {
    ps_t horizon = world->window_end + NEAR_WINDOWS * world->settings.window;
    struct events *inbox = &group->inbox;
    u32 kept = 0;
    for (u32 i = 0; i < inbox->count; i++) {
        if (inbox->items[i].time < horizon) inbox->items[kept++] = inbox->items[i];
        else heap_add(&group->distant, inbox->items[i]);
    }
    inbox->count = kept;
    group->distant_next = heap_next(&group->distant);
}

/* Adds the group's turn to the batch. Returns the time of the first arrival that is left. */
INLINE ps_t take_batch(struct worker *worker, u32 number, struct batch *batch) {
    struct group *group = &worker->world->groups[number];
    ps_t start = worker->world->window_start, end = worker->world->window_end, next = NEVER;
    struct events *inbox = &group->inbox;
    for (; RARELY(group->distant_next < end); group->distant_next = heap_next(&group->distant))
        events_append(inbox, heap_take(&group->distant));
    u32 total = inbox->count, count = 0, kept = 0;
    RESERVE(worker->unsorted.items, worker->unsorted.capacity, total + 1);
    RESERVE(batch->items, batch->capacity, batch->count + total + 2);
    struct arrival *due = worker->unsorted.items;
    struct event *items = inbox->items;
    /* Each goes both ways and counts on one, since no branch on its time could be predicted. */
    for (u32 i = 0; i < total; i++) {
        struct event event;
        event_copy(&event, &items[i]);
        bool is_due = event.time < end;
        due[count] =
            (struct arrival){(u64)(event.time - start) << 32 | (u32)event.order, event.packet};
        event_copy(&items[kept], &event);
        count += is_due;
        kept += !is_due;
        next = MIN(next, event.time | (-(i64)is_due & NEVER));
    }
    inbox->count = kept;
    struct arrival *turn = batch->items + batch->count;
    *turn = (struct arrival){(u64)count << 32 | number, NULL};
    batch->count += 1 + count;
    due[count].key = UINT64_MAX;
    if (count <= 1) turn[1] = (struct arrival){due[0].key, due[0].packet};
    else if (count <= MOST_TO_RANK) sort_by_rank(turn + 1, due, count);
    else sort_by_buckets(worker, turn + 1, due, count);
    if (RARELY(kept > CROWDED_INBOX + 4 * count)) set_aside_distant(worker->world, group);
    return MIN(next, group->distant_next);
}
