/* A frame on its way. Its headers are real bytes, and its payload is zeros that are not stored. */
#pragma once
#include "basics.h"

#define POOLED_BYTES 100 /* fills two cache lines */
#define LARGEST_FRAME_BYTES UINT16_MAX
#define MOST_HOPS 64

/* What the engine knows of a frame beside its bytes. No switch reads it. */
struct origin {
    u32 flow; /* the one that opened its connection, or NONE for a frame that a driver sent */
    u8 subflow;
    bool is_data : 1, resent : 1, leaves_trail : 1;
    /* A lossless network's: see ports/pausing.h. */
    bool is_pause : 1, is_charged : 1;
    bool was_urgent : 1; /* on the link that it last crossed */
    signed ingress : 10; /* while it is charged: that port's place, from its queue's own */
    unsigned growth : 6; /* the bytes that this switch has added */
};

/* A flow's path is seen, not worked out: some of its frames note the links that they cross. */
struct trail {
    ps_t sent;
    u32 hops;
    bool names_route;
    bool is_sample; /* it outlives its packet: see hosts/watch.c */
    bool is_over;
    u8 fate;
    u32 links[];
};

/* A switch mostly needs only the first cache line. */
struct packet {
    struct origin origin;
    u16 size, stored;
    union {
        u8 data[POOLED_BYTES];
        u8 *long_data __attribute__((packed));
    };
    struct packet *next;
    struct trail *trail;
};

/* The packets that one thread has to hand. */
struct pool {
    struct packet *spare;
    u32 count;
    struct depot *depot;
};

/* Where pools get more. One thread may free what another makes, so they also hand some back. */
struct depot {
    pthread_mutex_t lock;
    struct packet **bundles, **slabs;
    u32 bundle_count, bundle_capacity, slab_count, slab_capacity;
};

#define BUNDLE_PACKETS 512

/* pool.c */
void pool_refill(struct pool *pool);
void pool_unload(struct pool *pool);
void depot_clear(struct depot *depot);

INLINE u8 *packet_bytes(struct packet *packet) {
    return RARELY(packet->stored > POOLED_BYTES) ? packet->long_data : packet->data;
}

/* The caller fills in the bytes and their number. */
INLINE struct packet *packet_blank(struct pool *pool, struct origin origin) {
    if (RARELY(!pool->spare)) pool_refill(pool);
    struct packet *packet = pool->spare;
    pool->spare = packet->next;
    pool->count--;
    packet->origin = origin;
    packet->stored = 0;
    return packet;
}

/* Replaces the packet's bytes, among which `bytes` may not lie. */
static inline void packet_fill(struct packet *packet, const u8 *bytes, u32 stored, u32 size) {
    if (RARELY(packet->stored > POOLED_BYTES)) free(packet->long_data);
    if (RARELY(stored > POOLED_BYTES)) packet->long_data = checked(malloc(stored));
    packet->stored = stored;
    packet->size = size;
    memcpy(packet_bytes(packet), bytes, stored);
}

static inline void packet_begin_trail(struct packet *packet, ps_t now) {
    packet->origin.leaves_trail = true;
    packet->trail = checked(malloc(sizeof(struct trail) + MOST_HOPS * sizeof(u32)));
    *packet->trail = (struct trail){.sent = now, .names_route = true};
}

INLINE void packet_free(struct pool *pool, struct packet *packet) {
    if (RARELY(packet->stored > POOLED_BYTES)) free(packet->long_data);
    if (RARELY(packet->origin.leaves_trail)) {
        if (packet->trail->is_sample) packet->trail->is_over = true;
        else free(packet->trail);
    }
    packet->next = pool->spare;
    pool->spare = packet;
    if (RARELY(++pool->count == 4 * BUNDLE_PACKETS)) pool_unload(pool);
}

struct fifo {
    struct packet *head, *tail;
};

INLINE void fifo_push(struct fifo *fifo, struct packet *packet) {
    packet->next = NULL;
    *(fifo->head ? &fifo->tail->next : &fifo->head) = packet;
    fifo->tail = packet;
}

INLINE struct packet *fifo_pop(struct fifo *fifo) {
    struct packet *packet = fifo->head;
    fifo->head = packet->next;
    return packet;
}
