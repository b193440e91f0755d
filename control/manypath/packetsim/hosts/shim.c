/* PFLBS's shim in the hosts: it puts a port address before each packet, and notices flows.
 * A driver gives it whole starts of frames, or lists of paths among which a policy chooses. */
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

static void begin_with(struct packet *packet, const u8 *start, u32 size) {
    u8 frame[LONGEST_START_BYTES + POOLED_BYTES];
    u32 more = size - ETHERNET_BYTES;
    memcpy(frame, start, size);
    memcpy(frame + size, packet->data + ETHERNET_BYTES, packet->stored - ETHERNET_BYTES);
    packet_fill(packet, frame, packet->stored + more, packet->size + more);
}

/* NULL unless the scheme gives lists. */
struct path_list *const *shim_list_of(const struct world *world, const struct flow *flow) {
    const struct traffic *traffic = world->traffic;
    if (!traffic->path_lists) return NULL;
    u32 row = traffic->places[flow->src].rack * traffic->rack_count;
    return &traffic->path_lists[row + traffic->places[flow->dst].rack];
}

/* A reply goes back along its packet's path. A path with no weight gives way to the next. */
static bool add_listed(const struct world *world, struct packet *packet,
                       const struct path_list *list, u32 path, bool is_reply, u32 to) {
    u32 tries = 0;
    while (tries < list->count && !list->offers[(path + tries) % list->count].weight) tries++;
    if (tries == list->count) return false;
    const struct listed_ports *listed = (const struct listed_ports *)&list->offers[list->count];
    listed += (path + tries) % list->count;
    u8 start[LONGEST_START_BYTES];
    memcpy(start, packet->data, ETHERNET_BYTES);
    u8 *at = put16(start + ETHERNET_BYTES - 2, ETHERTYPE_PORT_ADDRESS);
    at = put16(put16(at, listed->count + 1), ETHERTYPE_IPV4);
    memcpy(at, listed->ports[is_reply], listed->count);
    at[listed->count] = world->traffic->places[to].port;
    begin_with(packet, start, EMPTY_ADDRESS_BYTES + listed->count + 1);
    return true;
}

/* In place of the Ethernet header. Returns whether the destination has an address. */
bool shim_add(struct worker *worker, struct packet *packet, u32 from, u32 to, u16 path) {
    const struct world *world = worker->world;
    const struct flow *flow = &world->flows[packet->origin.flow];
    const struct frame_start *start = from == flow->src ? flow->sending->pinned : NULL;
    struct path_list *const *list = shim_list_of(world, flow);
    if (!start && list && *list)
        return add_listed(world, packet, *list, path, from != flow->src, to);
    if (!start) start = world->traffic->addresses[from * world->settings.host_count + to];
    if (start) begin_with(packet, start->bytes, start->size);
    return start;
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

/* Before the first list. The caller keeps `places`, which has one for each host. */
EXPORT void mp_shim_begin_lists(struct world *world, const struct host_place *places, u32 racks) {
    world->traffic->places = places;
    world->traffic->rack_count = racks;
    world->traffic->path_lists = zeroed((u64)racks * racks, sizeof(void *));
}

/* The caller keeps the list until it gives another. */
EXPORT void mp_shim_set_list(struct world *world, u32 src, u32 dst, struct path_list *list) {
    world->traffic->path_lists[src * world->traffic->rack_count + dst] = list;
}
