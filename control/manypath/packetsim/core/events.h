/* Events, and lists and heaps of them. Nothing is ever cancelled: whoever is woken checks what is
 * due. */
#pragma once
#include "packet.h"

/* Events of one moment go by kind, then by detail and then by subject, and never by which was
 * entered first. That is why any number of threads gives the same results. */
enum event_kind {
    DEPARTURE,
    ARRIVAL,
    START_FLOW,
    STOP_SENDING,
    END_FLOW,
    WAKE,
    SIGNAL,
    CHECK_PAUSE,
    END_TASK
};

struct event {
    ps_t time;
    union {
        struct {
            u32 subject; /* a link or a flow */
            u16 detail, kind;
        };
        u64 order;
    };
    struct packet *packet;
};

struct events {
    struct event *items;
    u32 count, capacity;
};

INLINE struct event event_at(ps_t time, enum event_kind kind, u32 subject, u16 detail) {
    return (struct event){.time = time, .order = (u64)kind << 48 | (u64)detail << 32 | subject};
}

/* Word by word. A wider load would wait for the stores that made it. */
INLINE void event_copy(struct event *to, const struct event *from) {
    to->time = from->time;
    to->order = from->order;
    to->packet = from->packet;
}

INLINE bool precedes(const struct event *a, const struct event *b) {
    return ((u128)a->time << 64 | a->order) < ((u128)b->time << 64 | b->order);
}

INLINE void events_append(struct events *list, struct event event) {
    RESERVE(list->items, list->capacity, list->count + 1);
    event_copy(&list->items[list->count++], &event);
}

INLINE ps_t heap_next(const struct events *heap) {
    return heap->count ? heap->items[0].time : NEVER;
}

INLINE void heap_add(struct events *heap, struct event event) {
    RESERVE(heap->items, heap->capacity, heap->count + 1);
    u32 at = heap->count++;
    for (; at && precedes(&event, &heap->items[(at - 1) / 2]); at = (at - 1) / 2)
        event_copy(&heap->items[at], &heap->items[(at - 1) / 2]);
    event_copy(&heap->items[at], &event);
}

INLINE struct event heap_take(struct events *heap) {
    struct event *items = heap->items, first, last;
    event_copy(&first, &items[0]);
    event_copy(&last, &items[--heap->count]);
    u32 at = 0;
    for (u32 child; (child = 2 * at + 1) < heap->count; at = child) {
        child += child + 1 < heap->count && precedes(&items[child + 1], &items[child]);
        if (!precedes(&items[child], &last)) break;
        event_copy(&items[at], &items[child]);
    }
    event_copy(&items[at], &last);
    return first;
}
