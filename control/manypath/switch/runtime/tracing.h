/* Runs one frame through any switch's pipeline, and notes every step. This ends a program's
 * generated C where that is TRACED. Its queues are empty, and its digests reach no controller. */
#pragma once
#include "pipeline.h"

struct device {
    i64 started_ns;
    u32 drop_port, priority_count, passes_left, depth;
};

#include "v1model.h"

#define MOST_NOTE_BYTES (64u << 20)

enum stage { PARSER, INGRESS, EGRESS };

static struct {
    u8 *bytes;
    u64 size;
} notes;

/* Four words, and then the data. Once there is no room, no later note is kept either. */
static void note(enum note kind, u64 subject, u64 detail, const void *data, u64 bytes) {
    u64 heading[] = {kind, subject, detail, bytes}, at = notes.size;
    notes.size += sizeof heading + bytes;
    if (notes.size > MOST_NOTE_BYTES) return;
    memcpy(notes.bytes + at, heading, sizeof heading);
    if (bytes) memcpy(notes.bytes + at + sizeof heading, data, bytes);
}

static void note_fields(const struct pass *pass, enum note kind, u64 subject, u64 detail) {
    note(kind, subject, detail, pass->fields, 8 * mp_program.field_words);
}

/* The detail is whether it hit, and above that the member's place and the count of members. */
static void note_choice(u32 node, bool hit, const struct choices *choices, const u64 *choice) {
    u64 place = choice ? (choice - choices->words) / choices->stride : 0;
    u64 detail = hit | place << 1 | (choice ? choices->count : 0) << 32;
    note(LOOKED_UP, node, detail, choice, choice ? 8 * choices->stride : 0);
}

static bool post(struct device *device, enum message_kind kind, u32 source, const void *data,
                 u32 size) {
    note(REPORTED, source, 0, data, size);
    return false;
}

static struct backlog port_backlog(void *device, u32 port, u32 priority, i64 now_ns) {
    return (struct backlog){0};
}

static void transmit(struct device *device, struct pass *pass, u32 port, u32 priority) {
    u8 *frame = checked(malloc(most_frame_bytes(pass)));
    u64 size = deparse_whole(pass, frame);
    note(SENT, port, priority, frame, MIN(size, pass->truncate_to));
    free(frame);
}

static u64 noted_parse(struct pass *pass) {
    note_fields(pass, BEGINS_STAGE, PARSER, 0);
    u64 error = parse(pass);
    note_fields(pass, ENDS_STAGE, PARSER, error);
    return error;
}

static void noted_ingress(struct pass *pass) {
    note_fields(pass, BEGINS_STAGE, INGRESS, 0);
    ingress(pass);
    note_fields(pass, ENDS_STAGE, INGRESS, 0);
}

static void noted_egress(struct pass *pass) {
    note_fields(pass, BEGINS_STAGE, EGRESS, 0);
    egress(pass);
    note_fields(pass, ENDS_STAGE, EGRESS, 0);
}

/* `out` has room for MOST_NOTE_BYTES. Returns how many the notes need. */
EXPORT i64 mp_trace(struct pipeline *pipeline, u32 priority_count, u32 port, const u8 *data,
                    u32 size, u8 *out) {
    const struct program *own = pipeline->program;
    struct program noted = mp_program;
    noted.parse = noted_parse, noted.ingress = noted_ingress, noted.egress = noted_egress;
    struct device device = {pipeline->started_ns, pipeline->drop_port, priority_count, 0, 0};
    notes.bytes = out, notes.size = 0;
    pipeline->program = &noted;
    run_frame(&device, pipeline, port, data, size, pipeline_now_ns(pipeline));
    pipeline->program = own;
    return notes.size;
}
