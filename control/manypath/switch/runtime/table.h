/* Match tables, by tuple space search: one hash probe for each distinct mask in use.
 * An exact table has one mask, an LPM table one for each prefix length. A range field is
 * masked out of the probe and checked on the entries that it finds. */
#pragma once
#include "footprint.h"

struct counter {
    u64 bytes, packets;
};

struct meter {
    bool configured;
    struct bucket {
        double tokens_per_us;
        u64 burst, tokens, tokens_issued;
    } committed, peak;
};

/* What an entry may do: one action, or the weighted members of a group. */
enum { CHOICE_ACTION, CHOICE_WEIGHT, CHOICE_WATCH /* port + 1, or 0 */, CHOICE_PARAMETERS };
struct choices {
    u32 users, bytes; /* entries that do the same share one copy */
    bool even;        /* every member has weight 1 and watches no port */
    u64 reciprocal;   /* of the count, which gives a remainder with no division (Lemire et al., 2019) */
    u64 count, stride;
    u64 words[];
};

struct shape {
    u32 entry_count;
    i64 top_priority; /* no entry with this mask has a higher one */
    u64 mask[];
};

struct entry {
    u64 hash;
    i64 priority, timeout_ns;
    u32 handle;
    struct meter *meter; /* NULL until it is set */
    i64 last_hit_ns;
    struct counter counter;
    struct entry *next; /* what every look-up reads lies from here on */
    struct shape *shape;
    struct choices *choices;
    u64 key[]; /* the value; then the low and high bounds, if the table has ranges */
};

#define MASK_WORDS_AT_HAND 5

struct table {
    struct index_slot *index; /* see table_index.h */
    u64 index_mask;
    struct choices *on_miss;
    u8 index_shift;
    bool index_ready;
    u32 shape_count, bucket_count;
    u32 index_wait; /* look-ups until it is worth making */
    struct entry **buckets;
    struct shape *top_shape; /* shapes[0] and the start of its mask, which spares two cache misses */
    u64 top_mask[MASK_WORDS_AT_HAND];
    u32 key_words, entry_count, handle_count;
    struct shape **shapes; /* by falling top_priority */
    struct entry **by_handle;
    void (*make_index)(struct table *, const u8 *places); /* a program's library has another allocator */
};

typedef bool range_check(const u64 *key, const u64 *low, const u64 *high);

INLINE u64 mix(u64 hash, u64 word) {
    u128 product = (u128)(hash ^ word ^ 0x2545F4914F6CDD1D) * 0x9E3779B97F4A7C15;
    return product ^ product >> 64;
}

INLINE u64 hash_key(const u64 *key, const struct shape *shape, const u64 *mask, u32 words) {
    u64 hash = mix(0, (uintptr_t)shape);
    for (u32 i = 0; i < words; i++) hash = mix(hash, key[i] & mask[i]);
    return hash;
}

static inline bool at_most(const u64 *a, const u64 *b, u32 words) {
    while (words--)
        if (a[words] != b[words]) return a[words] < b[words];
    return true;
}

/* The highest priority wins and, as on BMv2, the lowest handle among equals. */
INLINE struct entry *table_lookup(const struct table *table, const u64 *key, u32 words, range_check *in_range,
                                  struct footprint *footprint) {
    struct entry *best = NULL;
    tread(footprint, table);
    for (u32 s = 0; s < table->shape_count; s++) {
        const struct shape *shape = s ? table->shapes[s] : table->top_shape;
        const u64 *mask = s || words > MASK_WORDS_AT_HAND ? shape->mask : table->top_mask;
        if (best && best->priority > shape->top_priority) break;
        struct entry **bucket = &table->buckets[hash_key(key, shape, mask, words) & (table->bucket_count - 1)];
        tread(footprint, &table->top_mask[words > 1]);
        tread(footprint, bucket);
        for (struct entry *entry = *bucket; entry; entry = entry->next) {
            tread(footprint, &entry->next);
            tread(footprint, &entry->key[words - 1]);
            if (entry->shape != shape) continue;
            u64 difference = 0;
            for (u32 i = 0; i < words; i++) difference |= (key[i] & mask[i]) ^ entry->key[i];
            if (difference) continue;
            if (in_range && !in_range(key, entry->key + words, entry->key + 2 * words)) continue;
            if (!best || entry->priority > best->priority ||
                (entry->priority == best->priority && entry->handle < best->handle))
                best = entry;
        }
    }
    return best;
}

INLINE u64 live_weight(const u64 *choice, const bool *port_up) {
    u64 watch = choice[CHOICE_WATCH];
    return !watch || (watch <= PORT_COUNT && port_up[watch - 1]) ? choice[CHOICE_WEIGHT] : 0;
}

/* BMv2 repeats each live member by its weight and takes the one at hash % size. */
static inline const u64 *select_choice(const struct choices *choices, u64 hash, const bool *port_up) {
    if (choices->even && hash >> 32 == 0)
        return choices->words + (u64)((u128)(choices->reciprocal * hash) * choices->count >> 64) * choices->stride;
    u64 total = 0;
    for (u64 i = 0; i < choices->count; i++) total += live_weight(choices->words + i * choices->stride, port_up);
    if (!total) return NULL;
    u64 position = hash % total;
    for (const u64 *choice = choices->words;; choice += choices->stride) {
        u64 weight = live_weight(choice, port_up);
        if (position < weight) return choice;
        position -= weight;
    }
}

INLINE const u64 *first_choice(const struct choices *choices) {
    return choices && choices->count ? choices->words : NULL;
}

void table_clear(struct table *table);
