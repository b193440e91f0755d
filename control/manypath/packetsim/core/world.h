/* One run. `native.py` mirrors the structs that Python fills or reads.
 *
 * Nothing that a node sends arrives sooner than its link's delay. So time advances in windows of
 * that length, in which each node handles its own events, in any order of nodes and on any thread.
 * Nodes that shorter links join are one group, with one order of events. */
#pragma once
#include "events.h"

#define BLOCK_GROUPS 16

struct settings {
    i64 seed, switch_count, host_count, link_count, flow_count;
    i64 group_count; /* with the unused numbers that keep the workers' shares apart */
    i64 worker_count;
    i64 least_shared_events; /* a window with fewer is not worth the other threads' while */
    ps_t window;
    i64 cpu_port, drop_port;
    i64 frame_bytes, host_ips, host_shim;
    i64 overflow;     /* what a full queue does: see ports/buffer.h */
    i64 is_offloaded; /* the transport runs in NICs, and the ports are those that it expects */
    i64 is_lossless;  /* switches pause their senders: see ports/pausing.h */
    ps_t long_pause;  /* after which Python looks for a deadlock */
};

struct totals {
    i64 frames_made; /* by hosts, by drivers, and as a program's copies */
    i64 frames_arrived, queue_drops, link_drops, program_drops, host_drops;
    i64 data_packets, retransmissions, timeouts, tail_probes, reordered, duplicates, ecn_marks;
    i64 trims, pauses, naks, notifications;
    i64 flows_left; /* that are running, or still to start */
};

/* What Python looks at whenever a call returns. */
struct status {
    ps_t now;
    u8 *outbox;
    i64 outbox_bytes;
    struct totals totals;
    i64 deepest_queue_bytes; /* in a switch, since Python last cleared it */
};

/* The first two are v1model's message kinds. */
enum message { CPU_FRAME, DIGEST, HOST_FRAME, SHIM_BEGAN, SHIM_ENDED, LONG_PAUSE };

struct group {
    struct events inbox;     /* arrivals from other groups, in no order */
    struct events soon;      /* a heap: departures, and arrivals from within */
    struct link *backlogged; /* for the model: a list of its links that have frames to send */
    ps_t own_next;           /* the first of `soon` and `timers` */
    ps_t distant_next;
    ps_t clock;            /* nothing may be entered before this */
    struct events timers;  /* a heap */
    struct events distant; /* a heap: arrivals that would crowd the inbox for long */
    u64 random_state;
    u32 owner;
} OWN_LINES;

/* What one worker leaves for another until the next window. With no packet, it is a notice. */
struct letter {
    struct event event;
    u32 group;
};

struct mailbox {
    struct letter *letters;
    u32 count, capacity;
} OWN_LINES;

struct arrival {
    u64 key; /* the time within the window, and then the link */
    struct packet *packet;
};

/* A window's work, turn after turn. Each begins with an item that has no packet, and whose key is
 * the number of the turn's arrivals, and then its group. */
struct batch {
    struct arrival *items;
    u32 count, capacity;
};

/* One thread's place in the run. The model hands it on, and asks it for the time and the totals. */
struct worker {
    struct world *world;
    ps_t now;
    struct group *group;         /* whose turn it is */
    struct footprint *footprint; /* where to note the places that are needed, or NULL */
    struct pool pool;
    struct totals totals; /* since they were last added to the world's */
    i64 deepest_queue_bytes;
    struct switch_room *switch_room;

    u32 number, first_block, end_block;
    u32 handled;             /* events in this window */
    ps_t next;               /* no event of its groups, and none that it has posted, is sooner */
    struct mailbox *mail[2]; /* by the window's parity, and then by addressee */
    struct events errands;   /* for between the windows */
    u8 *outbox;
    u32 outbox_bytes, outbox_capacity;
    u32 *due_groups;
    struct batch batch, unsorted;
    struct footprint *footprints; /* NULL in a small network */
    u32 footprint_shift;
    u32 *bucket_ends, bucket_capacity;
} OWN_LINES;

struct world {
    struct status status;
    struct settings settings;
    struct group *groups;
    const u32 *group_of; /* each node's. They are numbered as in a topology: switches, then hosts */
    ps_t *due;           /* each group's next event */
    ps_t *block_due;     /* the least of each block of those */
    struct worker *workers;
    ps_t window_start, window_end;
    u32 parity;
    bool is_shared; /* whether this window runs on several threads */

    struct link **links, *link_memory;
    struct inlet *inlets;
    struct loss *losses;
    struct port *ports; /* beside `link_memory`, where buffers are shared or lossless */
    struct shared_buffer *buffers;
    struct device *devices;
    struct host *hosts;
    struct flow *flows; /* Python's */
    struct traffic *traffic;
    const struct transport_settings *transport;

    i64 now_ns; /* for the tables, when Python writes to them */
    u32 outbox_capacity, last_handled;
    struct events errands;
    struct crew *crew;
    struct depot depot;
};

/* All that the core knows of what it runs. */
extern const struct model {
    void (*arrive)(struct worker *, u32 link, struct packet *);
    void (*happen)(struct worker *, struct event); /* any other kind */
    /* For a group with backlogged links. Returns when it needs its next turn. */
    ps_t (*end_turn)(struct worker *, ps_t end);
    void (*hear_notice)(struct world *, u32 link);
    void (*run_errand)(struct world *, struct event);
} model;

INLINE ps_t now(const struct worker *worker) { return worker->now; }

INLINE bool is_host(const struct world *world, u32 node) {
    return node >= world->settings.switch_count;
}

INLINE u32 node_of_host(const struct world *world, u32 host) {
    return world->settings.switch_count + host;
}

INLINE u64 random_bits(struct worker *worker) {
    return mix(mix(0, worker->group->random_state += 0xA0761D6478BD642F), 0);
}

INLINE void tread_lines(struct worker *worker, const void *start, size_t bytes) {
    if (!worker->footprint) return;
    for (size_t at = 0; at < bytes + (uintptr_t)start % CACHE_LINE; at += CACHE_LINE)
        tread(worker->footprint, (const u8 *)start + at);
}

/* outbox.c */
void tell_python(struct worker *worker, enum message kind, u32 node, u32 source, const void *data,
                 u32 size);
void gather_reports(struct world *world);

/* windows.c */
void run_window(struct worker *worker);
void deliver_mail(struct world *world);

/* threads.c */
bool crew_start(struct world *world);
void crew_run_window(struct world *world);
void crew_stop(struct world *world);

/* world.c */
struct world *world_new(const struct settings *settings, const u32 *group_of, const u32 *shares);
void world_free(struct world *world);
struct worker *enter(struct world *world, u32 node);
void leave(struct worker *worker);
u64 sift_arrivals(struct world *world, u32 group, bool (*keep)(void *, u32 link), void *context);
