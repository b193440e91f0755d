/* A quicker look-up for the commonest table: its key fits in a word, its entries have one mask, and
 * they keep no state. The keys and their actions then lie side by side in one array, which is made
 * anew some look-ups after a change. */
#pragma once
#include "table.h"

struct index_slot {
    u64 key;
    const struct choices *choices; /* NULL in an empty slot */
};

INLINE u64 index_start(const struct table *table, u64 key) {
    return key * 0x9E3779B97F4A7C15 >> table->index_shift;
}

struct found {
    const struct choices *choices;
    bool hit;
};

static __attribute__((noinline, unused)) struct found
find_without_index(struct table *table, u64 word, u32 words, const u8 *places) {
    if (!table->index_wait--) table->make_index(table, places);
    u64 key[64];
    for (u32 i = 0; i < words; i++) key[i] = word >> places[i];
    const struct entry *entry = table_lookup(table, key, words, NULL, NULL);
    return (struct found){entry ? entry->choices : table->on_miss, entry != NULL};
}

INLINE struct found index_find(struct table *table, u64 word, u32 words, const u8 *places,
                               struct footprint *footprint) {
    tread(footprint, table);
    if (__builtin_expect(!table->index_ready, 0))
        return table->shape_count ? find_without_index(table, word, words, places)
                                  : (struct found){table->on_miss, false};
    u64 key = word & table->index_mask, at = index_start(table, key);
    tread(footprint, &table->index[at]);
    for (; table->index[at].choices; at = (at + 1) & UINT64_MAX >> table->index_shift)
        if (table->index[at].key == key) return (struct found){table->index[at].choices, true};
    return (struct found){table->on_miss, false};
}
