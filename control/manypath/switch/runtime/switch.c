/* The embedded switch around its pipeline: ports, the outbox, and the control plane's calls. */
#include <sys/random.h>
#include <unistd.h>

#include "link.h"
#include "v1model.h"

#define MAX_OUTBOX_BYTES (16 << 20)

static bool post(struct device *device, enum message_kind kind, u32 source, const void *data, u32 size) {
    u32 heading[] = {kind, source, size}, end = device->outbox_bytes + sizeof heading + size;
    if (end > MAX_OUTBOX_BYTES) {
        device->lost_messages++;
        return false;
    }
    if (end > device->outbox_capacity) device->outbox = checked(realloc(device->outbox, device->outbox_capacity = 2 * end));
    memcpy(device->outbox + device->outbox_bytes, heading, sizeof heading);
    memcpy(device->outbox + end - size, data, size);
    if (!device->outbox_bytes) (void)!write(device->outbox_signal, &(u64){1}, 8);
    device->outbox_bytes = end;
    return true;
}

static struct backlog port_backlog(void *owner, u32 port, u32 priority, i64 now_ns) {
    struct device *device = owner;
    if (port >= PORT_COUNT || !device->links[port]) return (struct backlog){0};
    return link_backlog(device->links[port], priority, now_ns);
}

static void send_out(struct device *device, struct packet *packet, u32 port, u32 priority, i64 now_ns) {
    if (!device->attached || (port && port == device->cpu_port)) {
        post(device, FRAME_MESSAGE, port, packet->data, packet->size);
    } else if (port < PORT_COUNT && device->links[port]) {
        link_send(device->links[port], packet, priority, now_ns);
        return;
    }
    free(packet);
}

static void transmit(struct device *device, struct pass *pass, u32 port, u32 priority) {
    struct packet *packet = packet_new(most_frame_bytes(pass));
    u32 size = deparse_whole(pass, packet->data);
    packet->size = MIN(size, pass->truncate_to);
    send_out(device, packet, port, priority, pass->now_ns);
}

static void run_packet(struct device *device, u32 port, const struct packet *packet, i64 now_ns) {
    struct pipeline *pipeline = device->pipeline;
    struct packet *out = packet_new(pipeline->program->header_bytes + packet->size + 4);
    struct shortcut frame;
    frame.data = packet->data;
    frame.port = port;
    frame.size = frame.stored = packet->size;
    frame.now_ns = now_ns;
    frame.footprint = NULL;
    frame.same_out = frame.other_out = out->data;
    enum shortcut_end end = try_shortcut(device, pipeline, &frame);
    if (end == FORWARDED) {
        memcpy(out->data + frame.emitted, packet->data + frame.parsed, packet->size - frame.parsed);
        out->size = frame.emitted + packet->size - frame.parsed;
        return send_out(device, out, frame.egress_port, frame.priority, now_ns);
    }
    free(out);
    if (end != DISCARDED) leave_shortcut(device, pipeline, &frame, end, packet->data);
}

void device_receive(struct device *device, u32 port, const struct packet *packet, i64 now_ns) {
    pthread_mutex_lock(&device->lock);
    if (device->pipeline && packet->size <= MAX_FRAME_BYTES)
        run_packet(device, port, packet, MAX(now_ns, device->started_ns));
    pthread_mutex_unlock(&device->lock);
}

EXPORT struct device *mp_device_new(u32 cpu_port, u32 drop_port, u32 priority_count, i64 outbox_signal) {
    struct device *device = zeroed(1, sizeof *device);
    pthread_mutex_init(&device->lock, NULL);
    device->started_ns = clock_ns(CLOCK_MONOTONIC);
    device->cpu_port = cpu_port;
    device->drop_port = drop_port;
    device->priority_count = priority_count;
    device->outbox_signal = outbox_signal;
    memset(device->port_up, true, sizeof device->port_up);
    return device;
}

EXPORT struct pipeline *mp_pipeline_new(struct device *device, const struct program *program) {
    struct pipeline *pipeline = pipeline_new(program, &device->lock, device->port_up, device->drop_port, NULL);
    if (getrandom(&pipeline->random_state, 8, GRND_NONBLOCK) != 8) pipeline->random_state = pipeline->started_ns;
    return pipeline;
}

EXPORT void mp_device_free(struct device *device) {
    close(device->outbox_signal);
    free(device->outbox);
    free(device);
}

/* With no pipeline the switch is as if just started. */
EXPORT void mp_device_install(struct device *device, struct pipeline *pipeline) {
    pthread_mutex_lock(&device->lock);
    device->pipeline = pipeline;
    device->outbox_bytes = 0;
    if (!pipeline) device->started_ns = clock_ns(CLOCK_MONOTONIC);
    pthread_mutex_unlock(&device->lock);
}

EXPORT void mp_device_set_port(struct device *device, u32 port, u32 up) {
    pthread_mutex_lock(&device->lock);
    device->port_up[port] = up;
    pthread_mutex_unlock(&device->lock);
}

/* Runs one frame at once. A negative time since the switch started means now. */
EXPORT void mp_device_process(struct device *device, u32 port, const u8 *data, u32 size, i64 uptime_ns) {
    struct packet *packet = packet_copy(data, size);
    device_receive(device, port, packet, uptime_ns < 0 ? clock_ns(CLOCK_MONOTONIC) : device->started_ns + uptime_ns);
    free(packet);
}

/* Returns the outbox's size, and moves it to `out` if it fits there. */
EXPORT u32 mp_device_collect(struct device *device, u8 *out, u32 capacity) {
    u64 signals;
    pthread_mutex_lock(&device->lock);
    u32 size = device->outbox_bytes;
    if (size <= capacity) {
        if (size) memcpy(out, device->outbox, size);
        device->outbox_bytes = 0;
        (void)!read(device->outbox_signal, &signals, 8);
    }
    pthread_mutex_unlock(&device->lock);
    return size;
}

EXPORT i64 mp_device_lost_messages(struct device *device) {
    pthread_mutex_lock(&device->lock);
    i64 count = device->lost_messages;
    pthread_mutex_unlock(&device->lock);
    return count;
}
