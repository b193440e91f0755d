/* Which link has the next event: a tournament in which each link holds one leaf.
 * A change replays one path to the root. That takes no branch that could be mispredicted, and the
 * places to read are known beforehand, where a heap finds them one after another. */
#pragma once
#include "basics.h"

struct event {
    ps_t time;
    union {
        struct {
            u32 link;
            u32 footprint; /* where the last such event left its own */
        };
        u64 both;
    };
};

struct agenda {
    struct event *nodes; /* node 1 is the root, and node n is the earlier of 2n and 2n + 1 */
    u32 leaves;
};

static inline struct agenda agenda_new(u32 link_count) {
    u32 leaves = 2;
    while (leaves < link_count) leaves *= 2;
    struct agenda agenda = {zeroed_lines(2 * leaves, sizeof(struct event)), leaves};
    for (u32 node = 0; node < 2 * leaves; node++) agenda.nodes[node].time = NEVER;
    return agenda;
}

INLINE void agenda_set(struct agenda *agenda, struct event event) {
    struct event *nodes = agenda->nodes;
    for (size_t node = agenda->leaves + event.link; node > 1; node /= 2) {
        nodes[node] = event;
        struct event rival = nodes[node ^ 1];
        event.both ^= (event.both ^ rival.both) & -(u64)(rival.time < event.time);
        event.time = MIN(event.time, rival.time);
    }
    nodes[1] = event;
}

/* Does nothing unless this is earlier than the link's present event. */
INLINE void agenda_advance(struct agenda *agenda, struct event event) {
    struct event *nodes = agenda->nodes;
    for (size_t node = agenda->leaves + event.link; node && event.time < nodes[node].time;
         node /= 2)
        nodes[node] = event;
}

/* The first event among the one part in `parts` of the links that `link` belongs to. Just after
 * that link's event, its turn is about `parts` events away. */
INLINE struct event agenda_first_near(const struct agenda *agenda, u32 link, u32 parts) {
    return agenda->nodes[(agenda->leaves + link) >> __builtin_ctz(agenda->leaves / parts)];
}
