/* A fair queue, as the scheduler of FQ-CoDel (RFC 8290, section 4): flows take turns by their
 * bytes, and one that had nothing waiting goes first. Nothing is dropped. */
#include "link.h"

#define LANES 1024

struct lane {
    struct fifo packets;
    struct lane *next;
    int credit;
    bool is_listed;
};

struct rota {
    struct lane *first, *last;
};

struct lanes {
    struct rota fresh, old;
    struct lane lanes[LANES];
};

static void join_rota(struct rota *rota, struct lane *lane) {
    lane->next = NULL;
    *(rota->first ? &rota->last->next : &rota->first) = lane;
    rota->last = lane;
}

void lanes_push(struct link *link, struct packet *packet, u32 quantum) {
    if (!link->lanes) link->lanes = zeroed(1, sizeof *link->lanes);
    u64 flow = (u64)packet->origin.subflow << 32 | packet->origin.flow;
    struct lane *lane = &link->lanes->lanes[mix(mix(0, flow), link->number) % LANES];
    fifo_push(&lane->packets, packet);
    if (lane->is_listed) return;
    lane->is_listed = true;
    lane->credit = quantum;
    join_rota(&link->lanes->fresh, lane);
}

/* Some frame must be waiting. */
struct packet *lanes_pop(struct link *link, u32 quantum) {
    struct lanes *lanes = link->lanes;
    for (;;) {
        struct rota *rota = lanes->fresh.first ? &lanes->fresh : &lanes->old;
        struct lane *lane = rota->first;
        if (lane->credit > 0 && lane->packets.head) {
            lane->credit -= lane->packets.head->size;
            return fifo_pop(&lane->packets);
        }
        rota->first = lane->next;
        /* An empty fresh lane waits a round, or a flow could stay fresh and starve the others. */
        lane->is_listed = lane->credit <= 0 || rota == &lanes->fresh;
        if (lane->credit <= 0) lane->credit += quantum;
        if (lane->is_listed) join_rota(&lanes->old, lane);
    }
}
