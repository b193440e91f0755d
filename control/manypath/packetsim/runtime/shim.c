/* PFLBS's shim in the hosts: it puts a port address before each packet, and notices flows.
 * A driver gives it whole starts of frames, so only their end is known here. */
#include "tcp.h"

#define ETHERTYPE_PORT_ADDRESS 0x88B5
#define EMPTY_ADDRESS_BYTES (ETHERNET_BYTES + 4)

struct frame_start {
    u32 size;
    u8 bytes[];
};

static void replace_start(struct frame_start **place, const u8 *bytes, u32 size) {
    free(*place);
    *place = size ? checked(malloc(sizeof **place + size)) : NULL;
    if (!size) return;
    (*place)->size = size;
    memcpy((*place)->bytes, bytes, size);
}

/* Returns the bytes written, which is 0 for a destination with no address. */
u32 shim_add(struct world *world, struct connection *connection, const struct header *header,
             bool from_sender, u8 *frame) {
    const struct flow *flow = connection->flow;
    u32 from = from_sender ? flow->src : flow->dst, to = from_sender ? flow->dst : flow->src;
    const struct frame_start *start = from_sender ? connection->pinned : NULL;
    if (!start) start = world->addresses[from * world->settings.host_count + to];
    if (from_sender && !connection->known_to_shim && (header->payload || header->flags & SYN)) {
        connection->known_to_shim = true;
        tell_python(world, SHIM_BEGAN, from, connection->row, NULL, 0);
    }
    if (start) memcpy(frame, start->bytes, start->size);
    return start ? start->size : 0;
}

void shim_count(struct world *world, struct connection *connection, const struct header *header,
                u32 frame_bytes) {
    if (!connection->known_to_shim) return;
    connection->flow->shim_bytes += frame_bytes;
    if (header->flags & (FIN | RST))
        tell_python(world, SHIM_ENDED, connection->flow->src, connection->row, NULL, 0);
}

/* 0 unless this is data whose address is used up. */
u32 shim_bytes_before_ip(const u8 *frame, u32 stored) {
    bool arrived = stored >= EMPTY_ADDRESS_BYTES && get16(frame + 12) == ETHERTYPE_PORT_ADDRESS &&
                   !get16(frame + 14);
    return arrived ? EMPTY_ADDRESS_BYTES : 0;
}

EXPORT void mp_shim_set_address(struct world *world, u32 src, u32 dst, const u8 *start, u32 size) {
    replace_start(&world->addresses[src * world->settings.host_count + dst], start, size);
}

EXPORT void mp_shim_pin(struct world *world, u32 row, const u8 *start, u32 size) {
    if (world->flows[row].connection)
        replace_start(&world->flows[row].connection->pinned, start, size);
}

EXPORT void mp_shim_forget(struct world *world, u32 row) {
    mp_shim_pin(world, row, NULL, 0);
    world->flows[row].shim_bytes = 0;
    if (world->flows[row].connection) world->flows[row].connection->known_to_shim = false;
}
