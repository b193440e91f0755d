/* A frame on its way. Its headers are real bytes, and its payload is zeros that are not stored. */
#pragma once
#include "basics.h"

#define POOLED_BYTES 100 /* fills two cache lines, and holds TCP with all its options */
#define SMALL_SLABS 8

/* What the engine knows of a frame beside its bytes. No switch reads it. */
struct origin {
    u32 flow; /* NONE for a frame that a driver sent */
    u8 subflow;
    u8 trail; /* unless 0, the links that it crosses are noted as its flow's path */
    bool is_data;
    bool resent;
};

struct packet {
    struct packet *next;
    ps_t time; /* when it joined its queue and, once sent, when it arrives */
    struct origin origin;
    u16 size, stored;
    u8 data[POOLED_BYTES]; /* runs on past the struct where more is stored */
};

struct pool {
    struct packet *spare;
    struct packet **slabs;
    u32 slab_count, slab_capacity;
};

static inline void pool_grow(struct pool *pool) {
    u32 count =
        (pool->slab_count < SMALL_SLABS ? HUGE_PAGE / 32 : HUGE_PAGE) / sizeof(struct packet);
    struct packet *slab = zeroed_lines(count, sizeof *slab);
    RESERVE(pool->slabs, pool->slab_capacity, pool->slab_count + 1);
    pool->slabs[pool->slab_count++] = slab;
    for (u32 i = 0; i + 1 < count; i++) slab[i].next = &slab[i + 1];
    pool->spare = slab;
}

static inline void pool_clear(struct pool *pool) {
    for (u32 i = 0; i < pool->slab_count; i++) free_lines(pool->slabs[i]);
    free(pool->slabs);
}

static inline u8 *packet_bytes(struct packet *packet) {
    return (u8 *)packet + __builtin_offsetof(struct packet, data);
}

/* `bytes` must be readable for POOLED_BYTES at least: a copy of fixed length is much faster. */
INLINE struct packet *packet_new(struct pool *pool, struct origin origin, const u8 *bytes,
                                 u32 stored, u32 size) {
    struct packet *packet;
    if (RARELY(stored > POOLED_BYTES)) {
        packet = checked(malloc(sizeof *packet + stored - POOLED_BYTES));
        memcpy(packet_bytes(packet), bytes, stored);
    } else {
        if (RARELY(!pool->spare)) pool_grow(pool);
        packet = pool->spare;
        pool->spare = packet->next;
        memcpy(packet->data, bytes, POOLED_BYTES);
    }
    packet->origin = origin;
    packet->stored = stored;
    packet->size = size;
    return packet;
}

INLINE void packet_free(struct pool *pool, struct packet *packet) {
    if (RARELY(packet->stored > POOLED_BYTES)) {
        free(packet);
    } else {
        packet->next = pool->spare;
        pool->spare = packet;
    }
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
