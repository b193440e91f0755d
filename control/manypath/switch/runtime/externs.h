/* What generated code calls for v1model's externs and header stacks. */
#pragma once
#include "bits.h"
#include "hash.h"
#include "number.h"
#include "pipeline.h"
#include "table_index.h"

#define MAX_STEPS 100000 /* of a parser, or of the loops in an action */

INLINE void count_packet(struct counter *counter, struct pass *pass) {
    tread(pass->footprint, counter);
    counter->bytes += pass->size;
    counter->packets++;
}

INLINE u64 *register_at(struct pass *pass, u64 cell) {
    tread(pass->footprint, &pass->pipeline->registers[cell]);
    return &pass->pipeline->registers[cell];
}

INLINE void record_hit(struct entry *entry, struct pass *pass) {
    count_packet(&entry->counter, pass);
    entry->last_hit_ns = pass->now_ns;
}

/* Tokens are counted from one origin, so that rounding does not add up. */
static inline bool take_tokens(struct bucket *bucket, i64 elapsed_us, u64 cost) {
    double due = MAX(elapsed_us, 0) * bucket->tokens_per_us;
    bool endless = due >= 0x1p63;
    u64 issued = endless ? 0 : MAX((u64)due, bucket->tokens_issued);
    bucket->tokens = endless ? bucket->burst : MIN(bucket->tokens + issued - bucket->tokens_issued, bucket->burst);
    bucket->tokens_issued = issued;
    if (bucket->tokens < cost) return false;
    bucket->tokens -= cost;
    return true;
}

/* The colour-blind two-rate marker of RFC 2698: 0 green, 1 yellow, 2 red. */
static inline u64 meter_colour(struct meter *meter, const struct pass *pass, u64 cost) {
    if (!meter || !meter->configured) return 0;
    i64 elapsed_us = (pass->now_ns - pass->pipeline->started_ns) / 1000;
    if (!take_tokens(&meter->peak, elapsed_us, cost)) return 2;
    return take_tokens(&meter->committed, elapsed_us, cost) ? 0 : 1;
}

static inline u64 random_between(struct pipeline *pipeline, u64 low, u64 high) {
    u64 bits = mix(mix(0, pipeline->random_state += 0xA0761D6478BD642F), 0);
    return low + (u64)(((u128)(high - low) + 1) * bits >> 64);
}

static inline u8 *append_payload(u8 *end, const struct pass *pass) {
    size_t size = MIN(pass->size - pass->parsed, pass->truncate_to);
    memcpy(end, pass->data + pass->parsed, size);
    return end + size;
}

static inline void swap_words(u64 *a, u64 *b, u32 words) {
    for (u32 i = 0; i < words; i++) {
        u64 kept = a[i];
        a[i] = b[i];
        b[i] = kept;
    }
}

/* `starts` has each element's first word, which says whether it is valid. BMv2 shifts by
 * swapping, which decides what the elements left invalid hold. */
static inline void stack_pop(u64 *fields, const u32 *starts, u32 size, u32 words, u64 *next, u64 count) {
    *next -= MIN(*next, count);
    for (u32 i = 0; i < size; i++) {
        if (count < size - i) swap_words(fields + starts[i], fields + starts[i + count], words);
        else fields[starts[i]] = 0;
    }
}

static inline void stack_push(u64 *fields, const u32 *starts, u32 size, u32 words, u64 *next, u64 count) {
    *next = MIN(*next + MIN(count, size), size);
    for (u32 i = size; i--;) {
        if (count <= i) swap_words(fields + starts[i], fields + starts[i - count], words);
        else fields[starts[i]] = 0;
    }
}

INLINE u32 stack_slot(u64 index, u32 size) { return MIN(index, size); }
