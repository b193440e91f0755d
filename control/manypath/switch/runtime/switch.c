/* The v1model architecture, in the order that BMv2's simple_switch follows.
 * Egress runs straight after ingress and the link's queue comes last, as it does when
 * BMv2 sends into a link shaped by the kernel. */
#include <unistd.h>

#include "link.h"

enum instance_type { NORMAL, INGRESS_CLONE, EGRESS_CLONE, RECIRCULATED = 4, REPLICATED, RESUBMITTED };
enum message_kind { FRAME_MESSAGE, DIGEST_MESSAGE };

/* A program can clone or recirculate for ever; these end what one received packet causes. */
#define MAX_PASSES 16384
#define MAX_DEPTH 256
#define MAX_OUTBOX_BYTES (16 << 20)

static u64 get(const struct pass *pass, enum standard_field field) {
    return pass->fields[pass->pipeline->program->standard[field].word];
}

static void set(struct pass *pass, enum standard_field field, u64 value) {
    const struct program *program = pass->pipeline->program;
    pass->fields[program->standard[field].word] = value & program->standard[field].mask;
}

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

static void report_digest(struct device *device, const struct pass *pass) {
    u32 index = pass->pipeline->program->digest_of_call[pass->digest_call];
    struct digest *digest = &pass->pipeline->digests[index];
    if (digest->mode == DIGEST_OFF) return;
    u64 sample[MAX_DIGEST_WORDS];
    u32 words = pass->pipeline->program->sample(pass->digest_call, pass->fields, sample);
    u64 hash = sample_hash(sample, words), *slot = &digest->reported[hash % DIGEST_FILTER_SLOTS];
    if (*slot == hash) return;
    if (post(device, DIGEST_MESSAGE, index, sample, words * 8) && digest->mode == DIGEST_FILTERED)
        *slot = hash;
}

static void transmit(struct device *device, u32 port, u32 priority, struct packet *packet, i64 now_ns) {
    if (!device->attached || (port && port == device->cpu_port)) {
        post(device, FRAME_MESSAGE, port, packet->data, packet->size);
    } else if (port < PORT_COUNT && device->links[port]) {
        link_send(device->links[port], packet, priority, now_ns);
        return;
    }
    free(packet);
}

/* A copy with fields of its own, no pending requests and no truncation. */
static struct pass copy_of(const struct pass *pass, bool with_fields) {
    u32 words = pass->pipeline->program->field_words;
    struct pass copy = {.pipeline = pass->pipeline, .fields = zeroed(words, 8), .data = pass->data,
                        .size = pass->size, .parsed = pass->parsed, .length = pass->length,
                        .truncate_to = UINT64_MAX, .now_ns = pass->now_ns};
    if (with_fields) memcpy(copy.fields, pass->fields, words * 8);
    return copy;
}

static void keep_only(struct pass *copy, const struct pass *pass, u32 list, enum instance_type type) {
    const struct program *program = pass->pipeline->program;
    memset(copy->fields, 0, program->metadata_words * 8);
    program->preserve(list, copy->fields, pass->fields);
    set(copy, INSTANCE_TYPE, type);
}

static void run_ingress(struct device *device, struct pass *pass, u32 port);
static void run_egress(struct device *device, struct pass *pass, u32 port, u32 ingress_port);

static bool descend(struct device *device) {
    if (!device->passes_left || device->depth == MAX_DEPTH) return false;
    device->passes_left--;
    device->depth++;
    return true;
}

static void replicate(struct device *device, const struct pass *pass, u64 group, u32 ingress_port) {
    const struct replicas *replicas = group < GROUP_COUNT ? pass->pipeline->groups[group] : NULL;
    for (u32 i = 0; replicas && i < replicas->count && descend(device); i++) {
        struct pass copy = copy_of(pass, true);
        set(&copy, EGRESS_RID, replicas->replica[i].instance);
        run_egress(device, &copy, replicas->replica[i].port, ingress_port);
        free(copy.fields);
        device->depth--;
    }
}

static void start_again(struct device *device, const struct pass *pass, const u8 *data, u32 size, u32 list,
                        enum instance_type type, u32 ingress_port) {
    if (size > MAX_FRAME_BYTES || !descend(device)) return;
    struct pass copy = copy_of(pass, false);
    copy.data = data;
    copy.length = copy.size = size;
    keep_only(&copy, pass, list, type);
    set(&copy, PACKET_LENGTH, size);
    run_ingress(device, &copy, ingress_port);
    free(copy.fields);
    device->depth--;
}

static void run_egress(struct device *device, struct pass *pass, u32 port, u32 ingress_port) {
    const struct program *program = pass->pipeline->program;
    u64 priority = get(pass, PRIORITY), now_us = (pass->now_ns - device->started_ns) / 1000;
    if (priority >= device->priority_count) return;
    struct backlog backlog = {0};
    if (port < PORT_COUNT && device->links[port]) backlog = link_backlog(device->links[port], priority, pass->now_ns);
    set(pass, ENQ_TIMESTAMP, now_us);
    set(pass, EGRESS_TIMESTAMP, now_us);
    set(pass, ENQ_QDEPTH, backlog.packets);
    set(pass, DEQ_QDEPTH, backlog.packets);
    set(pass, DEQ_TIMEDELTA, backlog.wait_ns / 1000);
    set(pass, EGRESS_PORT, port);
    set(pass, EGRESS_SPEC, device->drop_port + 1);
    set(pass, PACKET_LENGTH, pass->length);
    program->egress(pass);

    if (pass->clone_group) {
        struct pass clone = copy_of(pass, true);
        keep_only(&clone, pass, pass->clone_list, EGRESS_CLONE);
        replicate(device, &clone, pass->clone_group, ingress_port);
        free(clone.fields);
    }
    if (get(pass, EGRESS_SPEC) == device->drop_port) return;

    u32 payload_bytes = pass->size - pass->parsed;
    struct packet *packet = packet_new(program->header_bytes + payload_bytes);
    u8 *payload = program->deparse(pass, packet->data);
    memcpy(payload, pass->data + pass->parsed, payload_bytes);
    packet->size = payload - packet->data + payload_bytes;
    if (pass->recirculate) {
        start_again(device, pass, packet->data, packet->size, pass->recirculate, RECIRCULATED, ingress_port);
        free(packet);
        return;
    }
    packet->size = MIN(packet->size, pass->truncate_to);
    transmit(device, port, priority, packet, pass->now_ns);
}

static void run_ingress(struct device *device, struct pass *pass, u32 port) {
    const struct program *program = pass->pipeline->program;
    set(pass, PARSER_ERROR, program->parse(pass));
    set(pass, CHECKSUM_ERROR, program->checksum_fails(pass));
    program->ingress(pass);
    pass->exited = false;

    if (pass->clone_group && pass->pipeline->groups[pass->clone_group]) {
        struct pass clone = copy_of(pass, false);
        clone.length = pass->size;
        set(&clone, INGRESS_PORT, port);
        program->parse(&clone);
        keep_only(&clone, pass, pass->clone_list, INGRESS_CLONE);
        replicate(device, &clone, pass->clone_group, port);
        free(clone.fields);
    }
    pass->clone_group = 0;
    if (pass->digest_call) report_digest(device, pass);

    if (pass->resubmit) {
        start_again(device, pass, pass->data, pass->size, pass->resubmit, RESUBMITTED, port);
    } else if (get(pass, MCAST_GRP)) {
        set(pass, INSTANCE_TYPE, REPLICATED);
        replicate(device, pass, get(pass, MCAST_GRP), port);
    } else if (get(pass, EGRESS_SPEC) != device->drop_port) {
        set(pass, INSTANCE_TYPE, NORMAL);
        run_egress(device, pass, get(pass, EGRESS_SPEC), port);
    }
}

void device_receive(struct device *device, u32 port, const struct packet *packet, i64 now_ns) {
    pthread_mutex_lock(&device->lock);
    struct pipeline *pipeline = device->pipeline;
    if (pipeline && packet->size <= MAX_FRAME_BYTES) {
        now_ns = MAX(now_ns, device->started_ns);
        struct pass pass = {.pipeline = pipeline, .fields = pipeline->fields, .data = packet->data,
                            .size = packet->size, .length = packet->size, .truncate_to = UINT64_MAX,
                            .now_ns = now_ns};
        memset(pass.fields, 0, pipeline->program->field_words * 8);
        set(&pass, INGRESS_PORT, port);
        set(&pass, PACKET_LENGTH, packet->size);
        set(&pass, INGRESS_TIMESTAMP, (now_ns - device->started_ns) / 1000);
        device->passes_left = MAX_PASSES;
        run_ingress(device, &pass, port);
    }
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
