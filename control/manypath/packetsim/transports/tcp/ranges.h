/* A set of sequence numbers: all below `next`, and sorted ranges above it. */
#pragma once
#include "core/basics.h"

struct range {
    u64 start, end;
};

struct ranges {
    u64 next;
    struct range *above;
    u32 count, capacity;
};

/* The index of the first range that ends at `point` or later. */
static inline u32 ranges_search(const struct ranges *set, u64 point) {
    u32 low = 0, high = set->count;
    while (low < high) {
        u32 middle = (low + high) / 2;
        if (set->above[middle].end < point) low = middle + 1;
        else high = middle;
    }
    return low;
}

static inline const struct range *ranges_around(const struct ranges *set, u64 point) {
    u32 at = ranges_search(set, point + 1);
    return at < set->count && set->above[at].start <= point ? &set->above[at] : NULL;
}

static inline void ranges_remove(struct ranges *set, u32 first, u32 count) {
    set->count -= count;
    memmove(set->above + first, set->above + first + count,
            (set->count - first) * sizeof *set->above);
}

/* Returns whether anything was new. */
static inline bool ranges_add(struct ranges *set, u64 start, u64 end) {
    if (end <= set->next) return false;
    if (start <= set->next && !set->count) {
        set->next = end;
        return true;
    }
    u32 first = ranges_search(set, start), past = first;
    if (first < set->count && set->above[first].start <= start && end <= set->above[first].end)
        return false;
    for (; past < set->count && set->above[past].start <= end; past++) {
        start = MIN(start, set->above[past].start);
        end = MAX(end, set->above[past].end);
    }
    if (start <= set->next) {
        set->next = end;
        ranges_remove(set, 0, past);
        return true;
    }
    if (past > first) {
        ranges_remove(set, first + 1, past - first - 1);
    } else {
        RESERVE(set->above, set->capacity, set->count + 1);
        memmove(set->above + first + 1, set->above + first,
                (set->count++ - first) * sizeof *set->above);
    }
    set->above[first] = (struct range){start, end};
    return true;
}
