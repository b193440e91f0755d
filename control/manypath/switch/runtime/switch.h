/* One switch: a pipeline between ports, and an outbox that the control plane empties. */
#pragma once
#include "pipeline.h"

struct packet {
    struct packet *next;
    struct link *link; /* set only while it waits to be injected */
    i64 due_ns;
    u32 size;
    u8 data[];
};

struct device {
    pthread_mutex_t lock; /* held for one packet, or for one change of state */
    struct pipeline *pipeline;
    i64 started_ns;
    u32 cpu_port; /* 0 for none, as on BMv2 */
    u32 drop_port, priority_count;
    bool attached; /* to a network; otherwise every frame goes to the outbox */
    bool port_up[PORT_COUNT];
    struct link *links[PORT_COUNT];
    u32 passes_left, depth;
    int outbox_signal;
    u8 *outbox;
    u32 outbox_bytes, outbox_capacity;
    u64 lost_messages;
};

static inline struct packet *packet_new(u32 size) {
    struct packet *packet = checked(malloc(__builtin_offsetof(struct packet, data) + MAX(size, 4)));
    packet->size = size;
    return packet;
}

static inline struct packet *packet_copy(const u8 *data, u32 size) {
    struct packet *packet = packet_new(size);
    memcpy(packet->data, data, size);
    return packet;
}

void device_receive(struct device *device, u32 port, const struct packet *packet, i64 now_ns);
