/* The places at which generated code tells `tracing.h` what it does. Otherwise they are nothing. */
#pragma once
#include "pipeline.h"

/* In the order of Note in tracing.py. */
enum note {
    BEGINS_STAGE,
    ENDS_STAGE,
    IN_STATE,
    LOOKED_UP,
    ACTED,
    TESTED,
    REGISTER_BEFORE,
    REGISTER_AFTER,
    SENT,
    REPORTED
};

#ifdef TRACED
static void note(enum note kind, u64 subject, u64 detail, const void *data, u64 bytes);
static void note_fields(const struct pass *pass, enum note kind, u64 subject, u64 detail);
static void note_choice(u32 node, bool hit, const struct choices *choices, const u64 *choice);
#define TRACE(call) call
#else
#define TRACE(call)
#endif
