/* What lies around the embedded switch's pipeline when it runs in virtual time. */
#include "foresight.h"

#include "v1model.h"

static bool post(struct device *device, enum message_kind kind, u32 source, const void *data,
                 u32 size) {
    tell_python(device->world, (enum message)kind, device - device->world->devices, source, data,
                size);
    return true;
}

static struct backlog port_backlog(struct device *device, u32 port, u32 priority, i64 now_ns) {
    struct link *link = port < device->port_count ? device->links[port] : NULL;
    if (!link) return (struct backlog){0};
    link_catch_up(device->world, link);
    if (link->busy_until <= now(device->world)) return (struct backlog){0};
    u64 bytes_ahead = link->queues[1].bytes + (priority ? 0 : link->queues[0].bytes);
    ps_t turn = link->busy_until + (ps_t)(bytes_ahead * link->ps_per_byte);
    return (struct backlog){link->queues[priority].count, turn / 1000 - now_ns};
}

static void transmit(struct device *device, struct pass *pass, u32 port, u32 priority) {
    struct world *world = device->world;
    bool to_cpu = port == world->settings.cpu_port;
    if (!to_cpu && (port >= device->port_count || !device->links[port])) return;
    u8 *out = world->frame_out, *rest = pass->pipeline->program->deparse(pass, out);
    u32 rest_bytes = pass->size - pass->parsed;
    u32 rest_stored = rest_bytes - MIN(rest_bytes, to_cpu ? 0 : world->unstored_bytes);
    memcpy(rest, pass->data + pass->parsed, rest_stored);
    u64 size = MIN((u64)(rest - out + rest_bytes), pass->truncate_to);
    u32 stored = MIN((u64)(rest - out + rest_stored), size);
    if (RARELY(!size || size > LARGEST_FRAME_BYTES)) return;
    totals(world)->frames_made += world->copies++ > 0;
    if (RARELY(to_cpu)) {
        totals(world)->frames_arrived++;
        post(device, FRAME_MESSAGE, port, out, size);
        return;
    }
    struct link *link = device->links[port];
    tread_lines(&pass->footprint, link, 2 * CACHE_LINE);
    tread(&pass->footprint, &device->links[port]);
    struct origin origin = world->origin;
    if (device->depth) origin.trail = 0; /* a copy's way is not the flow's */
    link_send(world, link, packet_new(&world->pool, origin, out, stored, size), priority);
}

/* The parser may read on into the payload, so it is given the frame in a buffer of zeros. */
void switch_receive(struct world *world, struct device *device, u32 port, struct packet *packet) {
    u32 stored = packet->stored, size = packet->size;
    memcpy(world->frame_in, packet_bytes(packet), stored);
    if (world->dirty_bytes > stored)
        memset(world->frame_in + stored, 0, world->dirty_bytes - stored);
    world->dirty_bytes = stored;
    world->origin = packet->origin;
    world->unstored_bytes = size - stored;
    world->copies = 0;
    packet_free(&world->pool, packet);
    if (device->pipeline)
        run_frame(device, device->pipeline, world->fields, port, world->frame_in, size,
                  now(world) / 1000, world->footprint);
    /* A driver's probe ends in a switch by design, so that is its arrival. */
    bool has_arrived = world->origin.flow == NONE && device->pipeline;
    *(has_arrived ? &totals(world)->frames_arrived : &totals(world)->program_drops) +=
        !world->copies;
}

void switch_add_port(struct device *device, u32 port, struct link *link) {
    if (port >= device->port_count) {
        device->links = checked(realloc(device->links, (port + 1) * sizeof link));
        while (device->port_count <= port) device->links[device->port_count++] = NULL;
    }
    device->links[port] = link;
    device->port_up[port] = true;
}

/* Starts a switch with empty tables, or kills it if there is no program. All run the same one. */
EXPORT struct pipeline *mp_switch_boot(struct world *world, u32 number,
                                       const struct program *program) {
    struct device *device = &world->devices[number];
    if (device->pipeline) mp_pipeline_free(device->pipeline);
    device->pipeline = NULL;
    if (!program) return NULL;
    if (!world->fields) {
        world->fields = zeroed_lines(program->field_words, 8);
        world->frame_out = zeroed_lines(program->header_bytes + MAX_FRAME_BYTES + POOLED_BYTES, 1);
    }
    device->world = world;
    device->started_ns = world->now_ns;
    device->drop_port = world->settings.drop_port;
    device->priority_count = PRIORITIES;
    device->pipeline = pipeline_new(program, &world->table_lock, device->port_up, device->drop_port,
                                    &world->now_ns);
    device->pipeline->random_state = random_bits(world);
    return device->pipeline;
}

/* A driver's frame, in at the CPU port. */
EXPORT void mp_switch_inject(struct world *world, u32 number, const u8 *frame, u32 size) {
    world->arrived_on = NULL;
    switch_receive(world, &world->devices[number], world->settings.cpu_port,
                   drivers_packet(world, frame, size));
}
