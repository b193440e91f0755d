/* What lies around the embedded switch's pipeline when it runs in virtual time. */
#include "switches.h"

#include "ports/pausing.h"
#include "v1model.h"

EXPORT void mp_pipeline_free(struct pipeline *pipeline);

/* A worker's room for the frame that is in a switch. */
struct switch_room {
    struct shortcut frame;
    struct packet *packet; /* on the plain path, until its trail has been handed on */
    u32 arrived_on, copies, dirty_bytes;
    u8 in[MAX_FRAME_BYTES];
    u8 out[];
};

/* The tables' writers expect one. No packet takes it. */
static pthread_mutex_t table_lock = PTHREAD_MUTEX_INITIALIZER;

static bool post(struct device *device, enum message_kind kind, u32 source, const void *data,
                 u32 size) {
    struct worker *worker = device->worker;
    tell_python(worker, (enum message)kind, device - worker->world->devices, source, data, size);
    return true;
}

INLINE struct link *link_at(const struct device *device, u32 port) {
    return port < device->port_count && device->links[port].exists ? &device->links[port] : NULL;
}

static struct backlog port_backlog(void *given, u32 port, u32 priority, i64 now_ns) {
    struct device *device = given;
    struct link *link = link_at(device, port);
    if (!link) return (struct backlog){0};
    link_catch_up(device->worker, link);
    if (link->busy_until <= now(device->worker) && !link->paused) return (struct backlog){0};
    u64 bytes_ahead = queued_bytes(link) - (priority ? link->queues[0].bytes : 0);
    ps_t turn =
        MAX(link->busy_until, now(device->worker)) + (ps_t)(bytes_ahead * link->ps_per_byte);
    return (struct backlog){link->queues[priority].count, turn / 1000 - now_ns};
}

INLINE void send_on(struct worker *worker, struct link *link, struct packet *packet, u32 priority,
                    u32 arrived_on) {
    if (RARELY(link->is_nics)) nic_send(worker, link, packet, priority, arrived_on);
    else link_send(worker, link, packet, priority, FORWARDER, arrived_on);
}

/* Sends a new frame: the headers in the room's `out`, and what the parser left of `data`. */
static void send_rebuilt(struct device *device, u32 emitted, const u8 *rest, u32 rest_bytes,
                         u64 most_bytes, u32 port, u32 priority) {
    struct worker *worker = device->worker;
    struct switch_room *room = worker->switch_room;
    struct packet *old = room->packet;
    bool to_cpu = port == worker->world->settings.cpu_port;
    if (!to_cpu && !link_at(device, port)) return;
    u32 rest_stored = rest_bytes - MIN(rest_bytes, (u32)old->size - old->stored);
    memcpy(room->out + emitted, rest, rest_stored);
    u64 size = MIN((u64)emitted + rest_bytes, most_bytes);
    u32 stored = MIN((u64)emitted + rest_stored, size);
    if (RARELY(!size || size > LARGEST_FRAME_BYTES)) return;
    worker->totals.frames_made += room->copies++ > 0;
    if (RARELY(to_cpu)) {
        worker->totals.frames_arrived++;
        memset(room->out + stored, 0, size - stored);
        post(device, FRAME_MESSAGE, port, room->out, size);
        return;
    }
    struct packet *packet = packet_blank(&worker->pool, old->origin);
    packet_fill(packet, room->out, stored, size);
    packet->origin.growth = MIN(size - MIN(size, old->size), MOST_GROWTH);
    packet->origin.leaves_trail &= !device->depth; /* a copy's way is not the flow's */
    if (packet->origin.leaves_trail) {
        packet->trail = old->trail;
        old->origin.leaves_trail = false;
    }
    send_on(worker, &device->links[port], packet, priority, room->arrived_on);
}

static void transmit(struct device *device, struct pass *pass, u32 port, u32 priority) {
    u8 *out = device->worker->switch_room->out;
    u32 emitted = pass->pipeline->program->deparse(pass, out) - out;
    send_rebuilt(device, emitted, pass->data + pass->parsed, pass->size - pass->parsed,
                 pass->truncate_to, port, priority);
}

/* The parser may read on into the payload, so it is given the frame in a buffer of zeros. */
static const u8 *whole_frame(struct switch_room *room, struct packet *packet) {
    u32 stored = packet->stored;
    memcpy(room->in, packet_bytes(packet), stored);
    if (room->dirty_bytes > stored) memset(room->in + stored, 0, room->dirty_bytes - stored);
    room->dirty_bytes = stored;
    return room->in;
}

/* Anything but the same packet going on to a link. */
static __attribute__((noinline)) void finish_otherwise(struct device *device, u32 arrived_on,
                                                       struct packet *packet,
                                                       enum shortcut_end end) {
    struct worker *worker = device->worker;
    struct switch_room *room = worker->switch_room;
    const struct shortcut *frame = &room->frame;
    room->packet = packet;
    room->arrived_on = arrived_on;
    room->copies = 0;
    if (end == FORWARDED) {
        if (frame->emitted == frame->parsed) memcpy(room->out, frame->data, frame->emitted);
        send_rebuilt(device, frame->emitted, frame->data + frame->parsed,
                     frame->size - frame->parsed, UINT64_MAX, frame->egress_port, frame->priority);
    } else if (end != DISCARDED) {
        leave_shortcut(device, device->pipeline, frame, end, whole_frame(room, packet));
    }
    /* A driver's probe ends in a switch by design, so that is its arrival. */
    bool has_arrived = packet->origin.flow == NONE && device->pipeline;
    *(has_arrived ? &worker->totals.frames_arrived : &worker->totals.program_drops) +=
        !room->copies;
    packet_free(&worker->pool, packet);
}

inline __attribute__((always_inline)) void switch_receive(struct worker *worker,
                                                          struct device *device, u32 port,
                                                          u32 arrived_on, struct packet *packet) {
    device->worker = worker;
    if (RARELY(!device->pipeline)) return finish_otherwise(device, arrived_on, packet, DISCARDED);
    struct shortcut *frame = &worker->switch_room->frame;
    frame->data = frame->same_out = packet_bytes(packet);
    frame->footprint = worker->footprint;
    tread(frame->footprint, device);
    tread_lines(worker, device->pipeline, __builtin_offsetof(struct pipeline, port_up));
    frame->port = port;
    frame->size = packet->size;
    frame->stored = packet->stored;
    frame->now_ns = (u64)now(worker) / 1000;
    enum shortcut_end end = try_shortcut(device, device->pipeline, frame);
    struct link *link = end == FORWARDED ? link_at(device, frame->egress_port) : NULL;
    if (RARELY(!link || frame->emitted != frame->parsed))
        return finish_otherwise(device, arrived_on, packet, end);
    send_on(worker, link, packet, frame->priority, arrived_on);
}

/* Starts a switch with empty tables, or kills it if there is no program. All run the same one. */
EXPORT struct pipeline *mp_switch_boot(struct world *world, u32 number,
                                       const struct program *program) {
    struct device *device = &world->devices[number];
    if (device->pipeline) mp_pipeline_free(device->pipeline);
    device->pipeline = NULL;
    if (!program) return NULL;
    for (i64 i = 0; i < world->settings.worker_count && !world->workers[i].switch_room; i++) {
        struct switch_room *room =
            zeroed(1, sizeof *room + program->header_bytes + MAX_FRAME_BYTES);
        room->frame.other_out = room->out;
        world->workers[i].switch_room = room;
    }
    device->started_ns = world->now_ns;
    device->drop_port = world->settings.drop_port;
    device->priority_count = PRIORITIES;
    device->pipeline =
        pipeline_new(program, &table_lock, device->port_up, device->drop_port, &world->now_ns);
    device->pipeline->random_state = random_bits(enter(world, number));
    return device->pipeline;
}

/* A driver's frame, in at the CPU port. */
EXPORT void mp_switch_inject(struct world *world, u32 number, const u8 *frame, u32 size) {
    struct worker *worker = enter(world, number);
    switch_receive(worker, &world->devices[number], world->settings.cpu_port, NONE,
                   drivers_packet(worker, frame, size));
    leave(worker);
}
