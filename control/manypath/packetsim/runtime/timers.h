/* The hosts' timers: a binary heap. Nothing is ever cancelled. Whoever is woken checks what is due.
 */
#pragma once
#include "basics.h"

enum timer_kind { START_FLOW, STOP_FLOW, WAKE_SOCKET };

struct timer {
    ps_t time;
    u32 flow;
    u16 kind, subflow;
};

struct timers {
    struct timer *heap;
    u32 count, capacity;
};

INLINE ps_t timers_next(const struct timers *timers) {
    return timers->count ? timers->heap[0].time : NEVER;
}

static inline void timers_add(struct timers *timers, struct timer timer) {
    RESERVE(timers->heap, timers->capacity, timers->count + 1);
    u32 at = timers->count++;
    for (; at && timers->heap[(at - 1) / 2].time > timer.time; at = (at - 1) / 2)
        timers->heap[at] = timers->heap[(at - 1) / 2];
    timers->heap[at] = timer;
}

static inline struct timer timers_take(struct timers *timers) {
    struct timer *heap = timers->heap, first = heap[0], last = heap[--timers->count];
    u32 at = 0;
    for (u32 child; (child = 2 * at + 1) < timers->count; at = child) {
        child += child + 1 < timers->count && heap[child + 1].time < heap[child].time;
        if (heap[child].time >= last.time) break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return first;
}
