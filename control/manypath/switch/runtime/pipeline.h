/* What the runtime and the generated code know of each other. */
#pragma once
#include <pthread.h>

#include "table.h"

/* The fields of standard_metadata, in the order of STANDARD_FIELDS in layout.py. */
enum standard_field {
    INGRESS_PORT, EGRESS_SPEC, EGRESS_PORT, INSTANCE_TYPE, PACKET_LENGTH, ENQ_TIMESTAMP, ENQ_QDEPTH,
    DEQ_TIMEDELTA, DEQ_QDEPTH, INGRESS_TIMESTAMP, EGRESS_TIMESTAMP, MCAST_GRP, EGRESS_RID,
    CHECKSUM_ERROR, PARSER_ERROR, PRIORITY, STANDARD_FIELD_COUNT
};

#define MAX_DIGEST_WORDS 256
#define DIGEST_FILTER_SLOTS 4096
#define GROUP_COUNT 65536
#define FIRST_CLONE_GROUP 32768 /* as on BMv2, a clone session is a multicast group */

/* One packet on its way through one pipeline. */
struct pass {
    struct pipeline *pipeline;
    u64 *fields; /* metadata, then headers */
    const u8 *data;
    u32 size, parsed;
    u64 length;      /* standard_metadata.packet_length as egress will see it */
    u64 truncate_to;
    i64 now_ns;
    u32 clone_group, clone_list, digest_call, resubmit, recirculate; /* requests; 0 for none */
    bool exited;
    struct footprint *footprint;
};

struct shortcut;

struct program {
    u32 field_words, metadata_words, header_bytes, hash_bytes;
    u32 table_count, register_words, counter_count, meter_count, digest_count;
    bool names_queue_fields; /* if not, egress need not be told of its queue or the time */
    const u32 *key_words;
    const u32 *digest_of_call; /* several calls may send one digest */
    struct {
        u32 word;
        u64 mask;
    } standard[STANDARD_FIELD_COUNT];
    u64 (*parse)(struct pass *); /* returns the parser error */
    bool (*checksum_fails)(struct pass *);
    void (*ingress)(struct pass *);
    void (*egress)(struct pass *);
    u8 *(*deparse)(struct pass *, u8 *out); /* returns the end of the headers */
    void (*preserve)(u32 list, u64 *to, const u64 *from);
    u32 (*sample)(u32 call, const u64 *fields, u64 *out); /* returns the words written */
    u32 (*shortcut)(struct pipeline *, struct shortcut *);
};

struct digest {
    enum { DIGEST_OFF, DIGEST_ALL, DIGEST_FILTERED } mode;
    /* Hashes of samples that await an acknowledgement. The server filters exactly; this
     * only spares it the repeats. */
    u64 reported[DIGEST_FILTER_SLOTS];
};

struct replicas {
    u32 count;
    struct {
        u32 port, instance;
    } replica[];
};

/* A program with its state. */
struct pipeline {
    const struct program *program;
    struct table *tables;
    u64 *registers;
    struct counter *counters;
    u32 drop_port;
    const bool *port_up;
    pthread_mutex_t *lock;
    i64 started_ns;
    u64 random_state;
    struct meter *meters;
    struct digest *digests;
    struct replicas **groups;
    u8 *hash_input;
    u64 *fields;
    const i64 *virtual_ns; /* the clock, or NULL for the machine's */
};

/* What waits for an egress port. */
struct backlog {
    u64 packets;
    i64 wait_ns;
};

struct pipeline *pipeline_new(const struct program *program, pthread_mutex_t *lock, const bool *port_up, u32 drop_port,
                              const i64 *virtual_ns);

static inline i64 pipeline_now_ns(const struct pipeline *pipeline) {
    return pipeline->virtual_ns ? *pipeline->virtual_ns : clock_ns(CLOCK_MONOTONIC);
}

static inline u64 sample_hash(const u64 *sample, u32 words) {
    u64 hash = 0;
    for (u32 i = 0; i < words; i++) hash = mix(hash, sample[i]);
    return hash | 1ULL << 63;
}
