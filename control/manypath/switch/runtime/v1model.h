/* The v1model architecture, in the order that BMv2's simple_switch follows.
 * Egress runs straight after ingress and the link's queue comes last, as it does when
 * BMv2 sends into a link shaped by the kernel.
 *
 * Whoever includes this supplies what lies around the pipeline: the three functions declared below,
 * and a `struct device` with started_ns, drop_port, priority_count, passes_left and depth. */
#pragma once
#include "stages.h"

enum instance_type {
    NORMAL,
    INGRESS_CLONE,
    EGRESS_CLONE,
    RECIRCULATED = 4,
    REPLICATED,
    RESUBMITTED
};
enum message_kind { FRAME_MESSAGE, DIGEST_MESSAGE };

/* A program can clone or recirculate for ever; these end what one received packet causes. */
#define MAX_PASSES 16384
#define MAX_DEPTH 256

static bool post(struct device *device, enum message_kind kind, u32 source, const void *data,
                 u32 size);
static struct backlog port_backlog(void *device, u32 port, u32 priority, i64 now_ns);
static void transmit(struct device *device, struct pass *pass, u32 port, u32 priority);

static u64 get(const struct pass *pass, enum standard_field field) {
    return standard_get(pass->pipeline->program, pass->fields, field);
}

static void set(struct pass *pass, enum standard_field field, u64 value) {
    standard_set(pass->pipeline->program, pass->fields, field, value);
}

static u32 most_frame_bytes(const struct pass *pass) {
    return pass->pipeline->program->header_bytes + pass->size - pass->parsed + 4;
}

/* Deparses into `out`, and returns the frame's size. */
static u32 deparse_whole(struct pass *pass, u8 *out) {
    u32 payload_bytes = pass->size - pass->parsed;
    u8 *payload = pass->pipeline->program->deparse(pass, out);
    memcpy(payload, pass->data + pass->parsed, payload_bytes);
    return payload - out + payload_bytes;
}

static void report_digest(struct device *device, struct pipeline *pipeline, u32 call,
                          const u64 *sample, u32 words) {
    u32 index = pipeline->program->digest_of_call[call];
    struct digest *digest = &pipeline->digests[index];
    if (digest->mode == DIGEST_OFF) return;
    u64 hash = sample_hash(sample, words), *slot = &digest->reported[hash % DIGEST_FILTER_SLOTS];
    if (*slot == hash) return;
    if (post(device, DIGEST_MESSAGE, index, sample, words * 8) && digest->mode == DIGEST_FILTERED)
        *slot = hash;
}

/* A copy with fields of its own, no pending requests and no truncation. */
static struct pass copy_of(const struct pass *pass, bool with_fields) {
    u32 words = pass->pipeline->program->field_words;
    struct pass copy = {.pipeline = pass->pipeline,
                        .fields = zeroed(words, 8),
                        .data = pass->data,
                        .size = pass->size,
                        .parsed = pass->parsed,
                        .length = pass->length,
                        .truncate_to = UINT64_MAX,
                        .now_ns = pass->now_ns};
    if (with_fields) memcpy(copy.fields, pass->fields, words * 8);
    return copy;
}

static void keep_only(struct pass *copy, const struct pass *pass, u32 list,
                      enum instance_type type) {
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

static void start_again(struct device *device, const struct pass *pass, const u8 *data, u32 size,
                        u32 list, enum instance_type type, u32 ingress_port) {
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
    u64 priority = get(pass, PRIORITY);
    if (priority >= device->priority_count) return;
    if (program->names_queue_fields)
        tell_of_queue(program, pass->fields, port_backlog(device, port, priority, pass->now_ns),
                      pass->now_ns - device->started_ns);
    tell_of_egress(program, pass->fields, port, device->drop_port, pass->length);
    program->egress(pass);

    if (pass->clone_group) {
        struct pass clone = copy_of(pass, true);
        keep_only(&clone, pass, pass->clone_list, EGRESS_CLONE);
        replicate(device, &clone, pass->clone_group, ingress_port);
        free(clone.fields);
    }
    if (get(pass, EGRESS_SPEC) == device->drop_port) return;

    if (pass->recirculate) {
        u8 *frame = checked(malloc(most_frame_bytes(pass)));
        start_again(device, pass, frame, deparse_whole(pass, frame), pass->recirculate,
                    RECIRCULATED, ingress_port);
        free(frame);
    } else {
        transmit(device, pass, port, priority);
    }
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
    if (pass->digest_call) {
        u64 sample[MAX_DIGEST_WORDS];
        u32 words = program->sample(pass->digest_call, pass->fields, sample);
        report_digest(device, pass->pipeline, pass->digest_call, sample, words);
    }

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

/* The plain path, for one frame that arrived at a port. */
static void run_frame(struct device *device, struct pipeline *pipeline, u32 port, const u8 *data,
                      u32 size, i64 now_ns) {
    u64 *fields = pipeline->fields;
    struct pass pass = {.pipeline = pipeline,
                        .fields = fields,
                        .data = data,
                        .size = size,
                        .length = size,
                        .truncate_to = UINT64_MAX,
                        .now_ns = now_ns};
    memset(fields, 0, pipeline->program->field_words * 8);
    tell_of_arrival(pipeline->program, fields, port, size, now_ns - device->started_ns);
    device->passes_left = MAX_PASSES;
    run_ingress(device, &pass, port);
}

/* The caller says which frame it is and where its headers go, and sends it on. */
INLINE enum shortcut_end try_shortcut(struct device *device, struct pipeline *pipeline,
                                      struct shortcut *frame) {
    if (!pipeline->program->shortcut) return NEEDS_PLAIN_PATH;
    frame->priority_count = device->priority_count;
    frame->started_ns = device->started_ns;
    frame->device = device;
    frame->backlog = port_backlog;
    frame->digest_call = 0;
    enum shortcut_end end = pipeline->program->shortcut(pipeline, frame);
    if (frame->digest_call)
        report_digest(device, pipeline, frame->digest_call, frame->sample, frame->sample_words);
    return end;
}

/* Takes over a frame that the shortcut did not finish. `data` now holds all of it. */
static void leave_shortcut(struct device *device, struct pipeline *pipeline,
                           const struct shortcut *frame, enum shortcut_end end, const u8 *data) {
    if (end == NEEDS_PLAIN_PATH)
        return run_frame(device, pipeline, frame->port, data, frame->size, frame->now_ns);
    struct pass pass = {.pipeline = pipeline,
                        .fields = pipeline->fields,
                        .data = data,
                        .size = frame->size,
                        .parsed = frame->parsed,
                        .length = frame->length,
                        .now_ns = frame->now_ns};
    device->passes_left = MAX_PASSES;
    set(&pass, INSTANCE_TYPE, REPLICATED);
    replicate(device, &pass, get(&pass, MCAST_GRP), frame->port);
}
