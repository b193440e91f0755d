/* Where the network meets the kernel: a TAP device or a packet socket. */
#pragma once
#include <linux/virtio_net.h>

#include "link.h"

enum interface_kind { PLAIN_TAP, OFFLOAD_TAP, PACKET_SOCKET };

struct interface {
    int descriptor;
    enum interface_kind kind;
    struct link *inbound;
    /* TCP segments being joined into one frame, which is written when the round ends. */
    u8 *joined;
    u32 joined_bytes, header_bytes, segment_bytes, segment_count;
    bool closed; /* to more segments, by a short or pushed one */
};

/* Returns false once the interface has gone for good. */
bool interface_read(struct interface *interface, i64 now_ns);
void interface_write(struct interface *interface, const struct packet *packet);

void offload_receive(struct link *link, const struct virtio_net_hdr *offload, u8 *frame, u32 size, i64 now_ns);
void offload_write(struct interface *interface, const struct packet *packet);
void offload_flush(struct interface *interface);
