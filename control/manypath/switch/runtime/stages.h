/* What v1model tells a program at each stage, on the plain path and on the shortcut alike. */
#pragma once
#include "pipeline.h"

enum shortcut_end { FORWARDED, DISCARDED, MULTICAST, NEEDS_PLAIN_PATH };

/* One frame on the shortcut, which shortcut.h explains. */
struct shortcut {
    const u8 *data;
    u32 port, size;
    u32 stored; /* the bytes that may be read. The rest are zeros */
    u32 priority_count;
    i64 now_ns, started_ns;
    u8 *same_out, *other_out; /* for headers as long as those that came, and for any others */
    struct footprint *footprint;
    void *device;
    struct backlog (*backlog)(void *device, u32 port, u32 priority, i64 now_ns);

    u32 parsed, emitted, egress_port, priority;
    u64 length; /* for a multicast, whose fields are left in the pipeline's */
    u32 digest_call, sample_words;
    u64 sample[MAX_DIGEST_WORDS];
};

INLINE u64 standard_get(const struct program *program, const u64 *fields,
                        enum standard_field field) {
    return fields[program->standard[field].word];
}

INLINE void standard_set(const struct program *program, u64 *fields, enum standard_field field,
                         u64 value) {
    fields[program->standard[field].word] = value & program->standard[field].mask;
}

INLINE void tell_of_arrival(const struct program *program, u64 *fields, u32 port, u32 size,
                            i64 uptime_ns) {
    standard_set(program, fields, INGRESS_PORT, port);
    standard_set(program, fields, PACKET_LENGTH, size);
    standard_set(program, fields, INGRESS_TIMESTAMP, uptime_ns / 1000);
}

INLINE void tell_of_queue(const struct program *program, u64 *fields, struct backlog backlog,
                          i64 uptime_ns) {
    standard_set(program, fields, ENQ_TIMESTAMP, uptime_ns / 1000);
    standard_set(program, fields, EGRESS_TIMESTAMP, uptime_ns / 1000);
    standard_set(program, fields, ENQ_QDEPTH, backlog.packets);
    standard_set(program, fields, DEQ_QDEPTH, backlog.packets);
    standard_set(program, fields, DEQ_TIMEDELTA, backlog.wait_ns / 1000);
}

INLINE void tell_of_egress(const struct program *program, u64 *fields, u32 port, u32 drop_port,
                           u64 length) {
    standard_set(program, fields, EGRESS_PORT, port);
    standard_set(program, fields, EGRESS_SPEC, drop_port + 1);
    standard_set(program, fields, PACKET_LENGTH, length);
}
