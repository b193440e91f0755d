/* The hosts: their flows, their interfaces, and the hooks of a transport. */
#pragma once
#include "path_policy.h"
#include "ports/link.h"
#include "wire.h"

#define ENDLESS INT64_MAX

/* A flow's two hosts may be on two threads, so each writes only its own fields. */
struct flow {
    ps_t start; /* or the pause after its release */
    ps_t lasts;
    i64 size;
    u32 src, dst;
    u32 opener, next; /* on its connection: the first flow, which holds it, and the following one */
    u32 later;        /* the next to start in its sender's group, of those that wait for no other */
    u32 timeouts;
    u16 src_port, dst_port;
    u8 service;
    struct sending *sending;

    ps_t started OWN_LINES;
    i64 shim_bytes;
    /* The receiver's. */
    ps_t finished;
    i64 delivered;
    struct receiving *receiving;
    struct trail *route;
    u32 route_hops;
    bool is_closed; /* so that a late frame opens nothing */
};

/* A transport's sending end of a connection begins with this. */
struct sending {
    struct flow *flow; /* the one that opened it */
    u32 row;
    bool waits_for_room, known_to_shim;
    u32 unwritten; /* the next flow to write, or NONE once the application has closed */
    u64 size;      /* the application's bytes so far */
    struct frame_start *pinned; /* the shim's address for this flow alone */
    struct chooser *chooser;    /* NULL without a path policy */
};

/* And its receiving end with this. */
struct receiving {
    struct flow *arriving; /* the one that is being read, after `earlier_bytes` */
    u64 earlier_bytes;
};

/* What a host keeps for each of a connection's paths. */
struct outlet {
    struct link *exit; /* of a host's several links, the one that its last frame took */
    u32 queued;        /* its data frames in the host's queues */
};

/* A run builds one transport's folder, which defines this. Each end of a connection knows of the
 * other only through packets. A transport clears a flow's `receiving` as it frees it, and ends its
 * `sending` with `flow_free_sending`. */
extern const struct transport {
    /* Allocates the flow's `sending`, as a copy of `start`, and sends what opens it. */
    void (*open)(struct worker *, const struct sending *start);
    /* The application has written more, or the host has room again. */
    void (*resume)(struct worker *, struct sending *);
    void (*abort)(struct worker *, struct sending *);
    /* Returns whether the packet is meant for this end of the flow, even if that has closed. */
    bool (*hear_sender)(struct worker *, struct flow *, const struct datagram *, struct origin);
    bool (*hear_receiver)(struct worker *, struct flow *, const struct datagram *, struct origin);
    /* A WAKE event, with its detail. */
    void (*wake)(struct worker *, struct flow *, u16 detail);
    struct outlet *(*outlet)(struct sending *, u32 subflow);
    void (*free_sending)(struct flow *);
    void (*free_receiving)(struct flow *);
} transport;

struct host {
    struct link *uplink;
    double ps_per_byte; /* of its link, as the topology has it */
    u32 ip;
    const u32 *ips; /* one for each subflow */
};

/* One of the Tasks of workload/tasks.py. To the gates, their rows follow the flows'. */
struct task {
    ps_t takes, ended;
    u32 host, processor;
};

/* A GateTable of workload/gates.py, and for each gate its signals so far, its next waiter, and
 * whether all its flows end and start in one group. */
struct gates {
    const u32 *first_signal, *signalled, *first_waiter, *waiters, *needed;
    u32 *signals, *next;
    const u32 *is_local;
    struct task *tasks;
    ps_t *free_from; /* when each processor has done the tasks released so far */
};

/* A sample of one connection's data packets, each with its path. */
struct watch {
    u32 count, capacity;
    u64 chance; /* out of 2^64 - 1 */
    u64 seen;
    struct trail **trails;
};

#define MOST_LIST_PORTS 31

/* The paths from one rack to another. `packetsim/shim.py` lays it out. */
struct path_list {
    u32 far_rack, count;
    struct path_offer offers[]; /* and after them, as many of `struct listed_ports` */
};

/* Those that lead to the far rack, and back again. */
struct listed_ports {
    u8 count;
    u8 ports[2][MOST_LIST_PORTS - 1];
};

struct host_place {
    u32 rack, port;
};

struct traffic {
    const struct path_hooks *policy;
    struct host_state **host_states;
    struct path_list **path_lists; /* [the sender's rack, the receiver's] */
    const struct host_place *places;
    u32 rack_count;
    u32 watched; /* a row, or NONE */
    ps_t last_start;
    struct gates gates;
    u32 *next_waiting;              /* for each flow, the next in its `turns` */
    struct frame_start **addresses; /* the hosts' shim: [source, destination] */
    ps_t *arrivals;                 /* where asked for, when each piece of flow 0 could be read */
    i64 arrival_count, piece_bytes;
    struct watch watch OWN_LINES;
};

/* What a frame means to the shim, which tells the controller of flows. */
enum edge { CARRIES = 1 /* data, or the opening */, ENDS = 2 };

/* paths.c */
void paths_open(struct worker *worker, struct sending *sending);
u16 paths_choose(struct worker *worker, struct sending *sending, struct path_moment moment);
void paths_hear(struct worker *worker, struct sending *sending, struct path_moment moment,
                struct path_feedback feedback);
void paths_forget(struct worker *worker, struct sending *sending, u16 path);

/* watch.c */
void watch_packet(struct worker *worker, struct packet *packet);
void watch_arrival(const struct packet *packet, const struct datagram *datagram);
void watch_end(struct watch *watch);

/* gates.c */
void gates_end_task(struct worker *worker, u32 row);
void gates_signal(struct worker *worker, u32 row);
void gates_signal_remote(struct world *world, u32 row, ps_t time);

/* flows.c */
void flow_start(struct worker *worker, u32 row, bool is_listed);
void flow_stop_sending(struct worker *worker, u32 row);
void flow_free_sending(struct flow *flow);
void flow_end(struct worker *worker, u32 row);
void flow_delivered(struct worker *worker, struct flow *opener, u64 bytes);
void flow_note_route(struct flow *flow, const struct trail *trail);

/* shim.c */
struct path_list *const *shim_list_of(const struct world *world, const struct flow *flow);
bool shim_add(struct worker *worker, struct packet *packet, u32 from, u32 to, u16 path);
void shim_watch(struct worker *worker, struct sending *sending, enum edge edge, u32 frame_bytes);
u32 shim_bytes_before_ip(const u8 *frame, u32 stored);

/* nic.c */
bool host_has_room(struct worker *worker, struct sending *sending, const struct outlet *outlet);
bool host_send(struct worker *worker, u32 from, u32 to, struct packet *packet,
               const struct datagram *datagram);
void host_sent(struct worker *worker, struct link *link, struct origin origin);
void host_receive(struct worker *worker, u32 host, struct packet *packet);
void nic_send(struct worker *worker, struct link *link, struct packet *packet, u32 priority,
              u32 arrived_on);
struct packet *drivers_packet(struct worker *worker, const u8 *frame, u32 size);

/* Where a transport writes its header, of up to 66 bytes, before `host_send`. */
INLINE u8 *after_ip(struct packet *packet) { return packet->data + ETHERNET_BYTES + IPV4_BYTES; }
