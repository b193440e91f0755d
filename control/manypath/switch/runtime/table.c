/* The control plane's side of a table. Handles are chosen by the caller. */
#include "pipeline.h"
#include "table_index.h"

/* By a hash of their bytes. Switches mostly do the same few things, which then stay in the cache.
 * Whoever writes to a table holds Python's lock. */
#define RECENT_CHOICES 1024
static struct choices *recent_choices[RECENT_CHOICES];

/* `places` says where in the one word each of the key's begins. */
static void make_index(struct table *table, const u8 *places) {
    table->index_wait = UINT32_MAX;
    if (table->shape_count != 1) return;
    u32 bits = 2;
    while (1u << bits < 3 * table->entry_count) bits++;
    free(table->index);
    table->index = zeroed(1u << bits, sizeof *table->index);
    table->index_shift = 64 - bits;
    table->index_mask = 0;
    for (u32 i = 0; i < table->key_words; i++)
        table->index_mask |= table->top_shape->mask[i] << places[i];
    for (u32 handle = 0; handle < table->handle_count; handle++) {
        const struct entry *entry = table->by_handle[handle];
        if (!entry) continue;
        u64 key = 0;
        for (u32 i = 0; i < table->key_words; i++) key |= entry->key[i] << places[i];
        u64 at = index_start(table, key);
        while (table->index[at].choices && table->index[at].key != key)
            at = (at + 1) % (1u << bits);
        /* Two of one key differ in priority, and one with no action would look like none. */
        if (table->index[at].choices || !entry->choices) return;
        table->index[at] = (struct index_slot){key, entry->choices};
    }
    table->index_ready = true;
}

static void outdate_index(struct table *table) {
    table->make_index = make_index;
    table->index_ready = false;
    table->index_wait = table->entry_count / 16;
}

static void release_choices(struct choices *choices) {
    if (choices && !--choices->users) free(choices);
}

static struct choices *copy_choices(const void *given, u32 size) {
    if (!size) return NULL;
    u64 hash = 0;
    for (u64 at = 0, word; at + 8 <= size; at += 8) hash = mix(hash, *(u64 *)memcpy(&word, (const u8 *)given + at, 8));
    struct choices **recent = &recent_choices[hash % RECENT_CHOICES];
    if (!*recent || (*recent)->bytes != size || memcmp(&(*recent)->count, given, size)) {
        release_choices(*recent);
        struct choices *choices = *recent = checked(malloc(__builtin_offsetof(struct choices, count) + size));
        memcpy((u8 *)choices + __builtin_offsetof(struct choices, count), given, size);
        choices->users = 1;
        choices->bytes = size;
        choices->even = choices->count > 0;
        choices->reciprocal = choices->even ? UINT64_MAX / choices->count + 1 : 0;
        for (const u64 *choice = choices->words; choice < choices->words + choices->count * choices->stride; choice += choices->stride)
            choices->even &= choice[CHOICE_WEIGHT] == 1 && !choice[CHOICE_WATCH];
    }
    (*recent)->users++;
    return *recent;
}

static void note_top_shape(struct table *table) {
    if (!table->shape_count) return;
    table->top_shape = table->shapes[0];
    memcpy(table->top_mask, table->top_shape->mask, MIN(table->key_words, MASK_WORDS_AT_HAND) * 8);
}

static void link_entry(struct table *table, struct entry *entry) {
    struct entry **bucket = &table->buckets[entry->hash & (table->bucket_count - 1)];
    entry->next = *bucket;
    *bucket = entry;
}

static void make_room(struct table *table, u32 handle) {
    if (handle >= table->handle_count) {
        u32 count = 2 * handle + 16;
        table->by_handle = checked(realloc(table->by_handle, count * sizeof(void *)));
        memset(table->by_handle + table->handle_count, 0, (count - table->handle_count) * sizeof(void *));
        table->handle_count = count;
    }
    if (table->entry_count >= table->bucket_count / 2) {
        free(table->buckets);
        table->bucket_count = MAX(16, 2 * table->bucket_count);
        table->buckets = zeroed(table->bucket_count, sizeof(void *));
        for (u32 i = 0; i < table->handle_count; i++)
            if (table->by_handle[i]) link_entry(table, table->by_handle[i]);
    }
}

static struct shape *join_shape(struct table *table, const u8 *mask, i64 priority) {
    size_t mask_bytes = table->key_words * 8;
    u32 at = 0;
    while (at < table->shape_count && memcmp(table->shapes[at]->mask, mask, mask_bytes)) at++;
    if (at == table->shape_count) {
        table->shapes = checked(realloc(table->shapes, ++table->shape_count * sizeof(void *)));
        table->shapes[at] = zeroed(1, sizeof(struct shape) + mask_bytes);
        memcpy(table->shapes[at]->mask, mask, mask_bytes);
    }
    struct shape *shape = table->shapes[at];
    if (!shape->entry_count++ || priority > shape->top_priority) shape->top_priority = priority;
    for (; at && table->shapes[at - 1]->top_priority < shape->top_priority; at--)
        table->shapes[at] = table->shapes[at - 1];
    table->shapes[at] = shape;
    note_top_shape(table);
    return shape;
}

static void leave_shape(struct table *table, struct shape *shape) {
    if (--shape->entry_count) return;
    u32 at = 0;
    while (table->shapes[at] != shape) at++;
    memmove(table->shapes + at, table->shapes + at + 1, (--table->shape_count - at) * sizeof(void *));
    free(shape);
    note_top_shape(table);
}

static void remove_entry(struct table *table, struct entry *entry) {
    struct entry **place = &table->buckets[entry->hash & (table->bucket_count - 1)];
    while (*place != entry) place = &(*place)->next;
    *place = entry->next;
    table->by_handle[entry->handle] = NULL;
    table->entry_count--;
    outdate_index(table);
    leave_shape(table, entry->shape);
    release_choices(entry->choices);
    free(entry->meter);
    free(entry);
}

void table_clear(struct table *table) {
    for (u32 i = 0; i < table->handle_count; i++)
        if (table->by_handle[i]) remove_entry(table, table->by_handle[i]);
    free(table->shapes);
    free(table->buckets);
    free(table->by_handle);
    release_choices(table->on_miss);
    free(table->index);
}

/* `match` is the mask, then what struct entry calls the key. */
EXPORT void mp_entry_add(struct pipeline *pipeline, u32 index, u32 handle, const u8 *match, u32 match_bytes,
                         i64 priority, const void *choices, u32 choices_bytes, i64 timeout_ns) {
    struct table *table = &pipeline->tables[index];
    size_t mask_bytes = table->key_words * 8;
    struct entry *entry = zeroed(1, sizeof *entry + match_bytes - mask_bytes);
    memcpy(entry->key, match + mask_bytes, match_bytes - mask_bytes);
    entry->handle = handle;
    entry->priority = priority;
    entry->timeout_ns = timeout_ns;
    entry->last_hit_ns = pipeline_now_ns(pipeline);
    entry->choices = copy_choices(choices, choices_bytes);
    pthread_mutex_lock(pipeline->lock);
    make_room(table, handle);
    entry->shape = join_shape(table, match, priority);
    entry->hash = hash_key(entry->key, entry->shape, entry->shape->mask, table->key_words);
    link_entry(table, entry);
    table->by_handle[handle] = entry;
    table->entry_count++;
    outdate_index(table);
    pthread_mutex_unlock(pipeline->lock);
}

EXPORT void mp_entry_remove(struct pipeline *pipeline, u32 index, u32 handle) {
    pthread_mutex_lock(pipeline->lock);
    remove_entry(&pipeline->tables[index], pipeline->tables[index].by_handle[handle]);
    pthread_mutex_unlock(pipeline->lock);
}

/* A negative handle stands for the default entry. */
EXPORT void mp_entry_set_choices(struct pipeline *pipeline, u32 index, i64 handle, const void *choices, u32 size) {
    struct table *table = &pipeline->tables[index];
    struct choices **place = handle < 0 ? &table->on_miss : &table->by_handle[handle]->choices;
    struct choices *old = *place, *new = copy_choices(choices, size);
    pthread_mutex_lock(pipeline->lock);
    *place = new;
    outdate_index(table);
    pthread_mutex_unlock(pipeline->lock);
    release_choices(old);
}

EXPORT void mp_entry_set_timeout(struct pipeline *pipeline, u32 index, u32 handle, i64 timeout_ns) {
    struct entry *entry = pipeline->tables[index].by_handle[handle];
    pthread_mutex_lock(pipeline->lock);
    entry->timeout_ns = timeout_ns;
    entry->last_hit_ns = pipeline_now_ns(pipeline);
    pthread_mutex_unlock(pipeline->lock);
}

EXPORT i64 mp_entry_idle_ns(struct pipeline *pipeline, u32 index, u32 handle) {
    pthread_mutex_lock(pipeline->lock);
    i64 last_hit_ns = pipeline->tables[index].by_handle[handle]->last_hit_ns;
    pthread_mutex_unlock(pipeline->lock);
    return pipeline_now_ns(pipeline) - last_hit_ns;
}

EXPORT u32 mp_table_expired(struct pipeline *pipeline, u32 index, u32 *handles) {
    struct table *table = &pipeline->tables[index];
    i64 now_ns = pipeline_now_ns(pipeline);
    u32 count = 0;
    pthread_mutex_lock(pipeline->lock);
    for (u32 i = 0; i < table->handle_count; i++) {
        struct entry *entry = table->by_handle[i];
        if (entry && entry->timeout_ns && now_ns - entry->last_hit_ns >= entry->timeout_ns) handles[count++] = i;
    }
    pthread_mutex_unlock(pipeline->lock);
    return count;
}
