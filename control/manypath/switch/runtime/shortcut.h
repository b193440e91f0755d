/* The whole pipeline as one function, for a program that neither clones nor recirculates.
 *
 * Its fields are local, so the compiler keeps them in registers and leaves out all that nothing
 * reads. The headers can be written over those that came. This ends a program's generated C, and
 * must do exactly what v1model.h does. */
#pragma once
#include "stages.h"

static const struct program layout = {LAYOUT};

__attribute__((flatten)) static u32 shortcut(struct pipeline *pipeline, struct shortcut *frame) {
    const struct program *program = &layout;
    u64 fields[FIELD_WORDS] = {0};
    u32 size = frame->size, drop_port = pipeline->drop_port;
    i64 uptime_ns = frame->now_ns - frame->started_ns;
    struct pass pass = {.pipeline = pipeline,
                        .fields = fields,
                        .data = frame->data,
                        .size = frame->stored,
                        .length = size,
                        .truncate_to = UINT64_MAX,
                        .now_ns = frame->now_ns,
                        .footprint = frame->footprint};
    tell_of_arrival(program, fields, frame->port, size, uptime_ns);
    u64 error = parse(&pass);
    if (error == PACKET_TOO_SHORT && pass.size < size) return NEEDS_PLAIN_PATH;
    pass.size = size;
    standard_set(program, fields, PARSER_ERROR, error);
    standard_set(program, fields, CHECKSUM_ERROR, checksum_fails(&pass));
    ingress(&pass);
    pass.exited = false;
    if (pass.digest_call) {
        frame->digest_call = pass.digest_call;
        frame->sample_words = sample(pass.digest_call, fields, frame->sample);
    }
    frame->parsed = pass.parsed;
    if (standard_get(program, fields, MCAST_GRP)) {
        u64 *kept = pipeline->fields;
        COPY_FIELDS(kept, fields);
        frame->length = pass.length;
        return MULTICAST;
    }

    u32 port = standard_get(program, fields, EGRESS_SPEC);
    u64 priority = standard_get(program, fields, PRIORITY);
    if (port == drop_port || priority >= frame->priority_count) return DISCARDED;
    standard_set(program, fields, INSTANCE_TYPE, 0);
    if (program->names_queue_fields)
        tell_of_queue(program, fields, frame->backlog(frame->device, port, priority, pass.now_ns),
                      uptime_ns);
    tell_of_egress(program, fields, port, drop_port, pass.length);
    egress(&pass);
    if (standard_get(program, fields, EGRESS_SPEC) == drop_port) return DISCARDED;

    frame->egress_port = port;
    frame->priority = priority;
    frame->emitted = emitted_bytes(&pass);
    deparse(&pass, frame->emitted == pass.parsed ? frame->same_out : frame->other_out);
    return FORWARDED;
}
