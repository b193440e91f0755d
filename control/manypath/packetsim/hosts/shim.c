/* PFLBS's shim in the hosts: it puts a port address before each packet, and notices flows.
 * A driver gives it whole starts of frames, so only their end is known here. */
#include "host.h"

#define ETHERTYPE_PORT_ADDRESS 0x88B5
#define EMPTY_ADDRESS_BYTES (ETHERNET_BYTES + 4)
#define LONGEST_START_BYTES 128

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

/* In place of the Ethernet header. Returns whether the destination has an address. */
bool shim_add(struct worker *worker, struct packet *packet, u32 from, u32 to) {
    const struct world *world = worker->world;
    const struct flow *flow = &world->flows[packet->origin.flow];
    const struct frame_start *start = from == flow->src ? flow->sending->pinned : NULL;
    if (!start) start = world->traffic->addresses[from * world->settings.host_count + to];
    if (!start) return false;
    u8 frame[LONGEST_START_BYTES + POOLED_BYTES];
    u32 more = start->size - ETHERNET_BYTES;
    memcpy(frame, start->bytes, start->size);
    memcpy(frame + start->size, packet->data + ETHERNET_BYTES, packet->stored - ETHERNET_BYTES);
    packet_fill(packet, frame, packet->stored + more, packet->size + more);
    return true;
}

/* For each frame that a connection's sender sends. */
void shim_watch(struct worker *worker, struct sending *sending, enum edge edge, u32 frame_bytes) {
    if (!sending->known_to_shim && edge & CARRIES) {
        sending->known_to_shim = true;
        tell_python(worker, SHIM_BEGAN, sending->flow->src, sending->row, NULL, 0);
    }
    if (!sending->known_to_shim) return;
    sending->flow->shim_bytes += frame_bytes;
    if (edge & ENDS) tell_python(worker, SHIM_ENDED, sending->flow->src, sending->row, NULL, 0);
}

/* 0 unless this is data whose address is used up. */
u32 shim_bytes_before_ip(const u8 *frame, u32 stored) {
    bool arrived = stored >= EMPTY_ADDRESS_BYTES && get16(frame + 12) == ETHERTYPE_PORT_ADDRESS &&
                   !get16(frame + 14);
    return arrived ? EMPTY_ADDRESS_BYTES : 0;
}

EXPORT void mp_shim_set_address(struct world *world, u32 src, u32 dst, const u8 *start, u32 size) {
    replace_start(&world->traffic->addresses[src * world->settings.host_count + dst], start, size);
}

EXPORT void mp_shim_pin(struct world *world, u32 row, const u8 *start, u32 size) {
    if (world->flows[row].sending) replace_start(&world->flows[row].sending->pinned, start, size);
}

EXPORT void mp_shim_forget(struct world *world, u32 row) {
    mp_shim_pin(world, row, NULL, 0);
    world->flows[row].shim_bytes = 0;
    if (world->flows[row].sending) world->flows[row].sending->known_to_shim = false;
}
