/* One direction of a cable: queues in strict priority, a transmitter and a delay. */
#pragma once
#include "core/calendar.h"
#include "ecn.h"

#define PRIORITIES 2 /* that a program can choose */
#define HEADERS                                                                                    \
    PRIORITIES /* the queue above those, for an offloaded transport's frames with no data */
#define QUEUES (HEADERS + 1)

/* The DSCPs of frames in the queue of headers. */
enum { DSCP_TRIMMED = 60, DSCP_TRIMMED_LAST = 61, DSCP_CONTROL = 48 };

/* A ring of packets, each with its size in the pointer's spare bits. So a frame that has waited
 * leaves without its packet being fetched from memory. */
struct queue {
    u64 *ring;
    u32 first, capacity;
    u32 bytes, count;
};

struct waiting_frame {
    struct packet *packet;
    u32 size;
};

/* Flows whose data waits for room in a queue. */
struct turns {
    u32 first, last;
};

/* The sending end, which only its own group touches. An idle link needs the first cache line. */
struct link {
    ps_t busy_until, delay, last_arrival;
    double ps_per_byte;
    u64 sent_bytes;
    u32 number, dst_group;
    u32 waiting; /* packets, in all queues */
    u16 dst_owner;
    u8 jittery_frames : 5;
    u8 paused : PRIORITIES; /* a bit for each */
    bool shares_buffer : 1; /* and drops when its share is full */
    bool exists : 1;
    bool is_unusual : 1; /* down or captured */
    bool is_inner : 1;   /* it ends in its own group */
    bool is_prompt : 1; /* each departure is an event. Otherwise it is worked out when it matters */
    bool is_listed : 1; /* as backlogged or, if prompt, with a departure to come */
    bool is_nics : 1;   /* one of a host's several */
    bool is_fair : 1, is_down : 1;
    struct link *next_backlogged;

    i128 waited OWN_LINES; /* with `now` times the bytes that wait: their integral over time */
    struct marking marking;
    u32 buffer_bytes;
    u32 host; /* where this is a host's link, or one of its several. Otherwise NONE */
    struct queue queues[QUEUES];

    u32 src;
    struct turns turns;
    struct lanes *lanes;
    u64 drops;
    FILE *capture;
    ps_t earlier_until; /* the end of a frame that began before the rate changed */
    double earlier_ps_per_byte;
} OWN_LINES;

/* A switch's one buffer. A queue, or a lossless port, may hold `alpha` times what is free. */
struct shared_buffer {
    i64 free_bytes;
    i64 resumes_at; /* no port that pauses can resume with less than this free */
    double alpha;
    struct link *links;
    u32 port_count;
} OWN_LINES;

/* What a port keeps where buffers are shared or lossless. Its link is the one that leaves it. */
struct port {
    struct shared_buffer *buffer;
    /* Of the frames that came in here. */
    struct account {
        u32 held_bytes, headroom_bytes;
    } accounts[PRIORITIES];
    u32 most_headroom;
    u32 lost_bytes, needed_headroom; /* in this pause, and the most that any would have taken */
    u8 pausing;                      /* a bit for each priority */
    /* Of its link. A pause's depth counts the pauses that led to it, and itself. */
    u8 depth, greatest_depth;
    bool awaits_check;
    u32 pauses, overflows;
    ps_t paused_at, paused_for;
} OWN_LINES;

INLINE struct port *port_of(const struct world *world, const struct link *link) {
    return &world->ports[link - world->link_memory];
}

/* The receiving end. The losses lie apart, since they are seldom read. */
struct inlet {
    u32 node;
    u16 port;
    u16 src_owner : 15, is_lossy : 1;
};

struct loss {
    u64 chance; /* out of 2^64 - 1 */
    u64 drops;
};

/* Whose frame it is decides what a full queue does with it. */
enum sender_kind {
    FORWARDER, /* it is marked, or dropped */
    TRANSPORT, /* which holds itself back */
};

INLINE u32 queued_bytes(const struct link *link) {
    return link->queues[0].bytes + link->queues[1].bytes + link->queues[HEADERS].bytes;
}

INLINE void link_drop(struct worker *worker, struct link *link, struct packet *packet, i64 *total) {
    ++*total;
    link->drops++;
    packet_free(&worker->pool, packet);
}

/* links.c */
void link_catch_up(struct worker *worker, struct link *link);
bool link_send(struct worker *worker, struct link *link, struct packet *packet, u32 priority,
               enum sender_kind kind, u32 arrived_on);
struct packet *link_take_waiting(struct worker *worker, struct link *link);
void link_send_again(struct worker *worker, struct link *link);
bool link_depart(struct worker *worker, struct link *link, struct origin *origin);
ps_t links_catch_up(struct worker *worker, ps_t end);
bool link_loses(struct worker *worker, u32 number, struct packet *packet);
void link_hear_of_crowd(struct world *world, u32 number);

/* pauses.c */
void link_hear_pause(struct worker *worker, u32 number, struct packet *packet);
void link_set_paused(struct worker *worker, struct link *link, u8 paused);
void link_check_pause(struct worker *worker, struct link *link);

/* fair.c */
void lanes_push(struct link *link, struct packet *packet, u32 quantum);
struct packet *lanes_pop(struct link *link, u32 quantum);

/* capture.c */
void capture_frame(FILE *file, struct packet *packet, ps_t time);

/* cables.c */
void link_note_if_unusual(struct link *link);
void link_clear_wire(struct worker *worker, struct link *link);
