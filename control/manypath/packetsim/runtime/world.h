/* One run: its settings, its network, its flows and its clock. `native.py` mirrors the structs
 * that Python fills or reads. */
#pragma once
#include <stdio.h>

#include "agenda.h"
#include "packet.h"
#include "pipeline.h"
#include "timers.h"

#define PRIORITIES 2
#define FULL_FRAME_BYTES 1514
#define LARGEST_FRAME_BYTES UINT16_MAX
#define ENDLESS INT64_MAX

struct settings {
    i64 seed, switch_count, host_count, link_count, flow_count;
    i64 cpu_port, drop_port;
    i64 buffer_bytes, mark_packets;
    i64 congestion_control, subflows, coupled, host_shim, window_bytes;
    ps_t min_rto;
};

struct totals {
    i64 frames_made; /* by hosts, by drivers, and as a program's copies */
    i64 frames_arrived, queue_drops, link_drops, program_drops, host_drops;
    i64 data_packets, retransmissions, timeouts, tail_probes, reordered, duplicates, ecn_marks;
    i64 deepest_queue_bytes; /* in a switch, since Python last cleared it */
};

/* What Python looks at whenever the loop returns. */
struct status {
    ps_t now;
    i64 flows_left; /* that are running, or still to start */
    u8 *outbox;
    i64 outbox_bytes;
    struct totals totals;
};

/* The first two are v1model's message kinds. */
enum message { CPU_FRAME, DIGEST, HOST_FRAME, SHIM_BEGAN, SHIM_ENDED };

struct flow {
    ps_t start; /* or the pause after its release */
    ps_t lasts;
    i64 size;
    u32 src, dst;
    u32 opener, next; /* on its connection: the first flow, which holds it, and the following one */
    u32 src_port, dst_port, service;
    u32 timeouts;
    ps_t started, finished;
    i64 delivered, shim_bytes;
    u32 route_start, route_hops;
    struct connection *connection;
};

/* One direction of a cable. */
/* Flows whose data waits for room in a queue. */
struct turns {
    u32 first, last;
};

struct link {
    struct fifo on_wire;
    ps_t busy_until, delay;
    double ps_per_byte;
    u64 sent_bytes;
    u32 waiting; /* packets, in all queues */
    u32 src, dst;
    u16 dst_port;
    u8 jittery_frames;
    bool unusual; /* down, lossy, captured or a NIC's */
    struct queue {
        struct fifo packets;
        u32 bytes, count;
    } queues[PRIORITIES];
    ps_t last_arrival;
    double waited; /* bytes times picoseconds, from which the mean queue follows */
    u64 drops;
    u64 loss; /* the chance, out of 2^64 - 1 */
    FILE *capture;
    ps_t earlier_until; /* the end of a frame that began before the rate changed */
    double earlier_ps_per_byte;
    u32 nic_of; /* the host, where this is one of its several links. Otherwise NONE */
    struct turns turns;
    bool down;
} __attribute__((aligned(CACHE_LINE)));

struct device {
    struct world *world;
    struct pipeline *pipeline; /* NULL while the switch is dead */
    i64 started_ns;
    u32 drop_port, priority_count, passes_left, depth;
    u32 port_count;
    struct link **links;
    bool *port_up;
} __attribute__((aligned(CACHE_LINE)));

struct host {
    struct link *uplink;
    u32 ip, ip_stride;
    struct turns turns;
};

struct start {
    ps_t time;
    u64 flow;
};

/* A GateTable of workload/gates.py, and for each gate its signals so far and its next waiter. */
struct gates {
    const u32 *first_signal, *signalled, *first_waiter, *waiters, *needed;
    u32 *signals, *next;
};

struct world {
    struct status status;
    struct settings settings;
    struct agenda agenda;
    struct timers timers;
    struct pool pool;
    struct link *links;
    struct device *devices;
    struct host *hosts;
    struct flow *flows; /* Python's */
    u64 random_state;
    const void *(*footprints)[FOOTPRINT_PLACES]; /* NULL in a small network */
    u32 footprint_mask;
    struct footprint footprint; /* of the present event */
    i64 now_ns;                 /* the pipelines' clock */
    pthread_mutex_t table_lock; /* the tables' writers expect one; no packet takes it */
    i64 outbox_capacity;

    const struct start *starts, *starts_end; /* of the flows that wait for no other, by time */
    ps_t last_start;
    struct gates gates;
    u32 *next_waiting, *routes;
    u32 route_links, route_capacity;
    struct frame_start **addresses; /* the hosts' shim: [source, destination] */
    ps_t *arrivals;                 /* where asked for, when each segment of flow 0 could be read */
    i64 arrival_count;

    /* The frame that is in a switch. */
    struct origin origin;
    struct link *arrived_on;
    u32 unstored_bytes, copies, dirty_bytes;
    u64 *fields;
    u8 *frame_in, *frame_out;
};

INLINE ps_t now(const struct world *world) { return world->status.now; }
INLINE struct totals *totals(struct world *world) { return &world->status.totals; }
INLINE bool is_host(const struct world *world, u32 node) {
    return node >= world->settings.switch_count;
}

INLINE u64 random_bits(struct world *world) {
    return mix(mix(0, world->random_state += 0xA0761D6478BD642F), 0);
}

INLINE u64 scaled_below(u64 bits, u64 limit) { return (u128)bits * limit >> 64; }

void tell_python(struct world *world, enum message kind, u32 node, u32 source, const void *data,
                 u32 size);

/* links.c */
void link_catch_up(struct world *world, struct link *link);
void link_send(struct world *world, struct link *link, struct packet *packet, u32 priority);
void link_step(struct world *world, struct event event);
u64 link_empty(struct world *world, struct link *link);

/* capture.c */
void capture_frame(FILE *file, struct packet *packet, ps_t time);

/* switches.c */
EXPORT void mp_pipeline_free(struct pipeline *pipeline);
void switch_add_port(struct device *device, u32 port, struct link *link);
void switch_receive(struct world *world, struct device *device, u32 port, struct packet *packet);

/* hosts.c */
struct packet *drivers_packet(struct world *world, const u8 *frame, u32 size);
void host_receive(struct world *world, u32 host, struct packet *packet);
void host_sent(struct world *world, struct link *link, struct origin origin);
bool nic_takes(struct world *world, struct link *link, struct origin origin, bool waits);

/* flows.c */
void flow_start(struct world *world, u32 row);
void flow_stop(struct world *world, u32 row);
void flow_delivered(struct world *world, struct connection *connection, u64 bytes);
void trail_extend(struct world *world, struct origin origin, const struct link *link);
