/* A pipeline's life, and the control plane's side of its externs.
 * Where a function takes a table and a cell, a negative table means the indirect arrays. */
#include "pipeline.h"

struct pipeline *pipeline_new(const struct program *program, pthread_mutex_t *lock, const bool *port_up, u32 drop_port,
                              const i64 *virtual_ns) {
    struct pipeline *pipeline = zeroed(1, sizeof *pipeline);
    *pipeline = (struct pipeline){
        .program = program,
        .lock = lock,
        .port_up = port_up,
        .drop_port = drop_port,
        .virtual_ns = virtual_ns,
        .tables = zeroed(program->table_count, sizeof(struct table)),
        .registers = zeroed(program->register_words, 8),
        .counters = zeroed(program->counter_count, sizeof(struct counter)),
        .meters = zeroed(program->meter_count, sizeof(struct meter)),
        .digests = zeroed(program->digest_count, sizeof(struct digest)),
        .groups = zeroed(GROUP_COUNT, sizeof(void *)),
        .hash_input = zeroed(program->hash_bytes + MAX_FRAME_BYTES, 1),
        .fields = zeroed(program->field_words, 8),
    };
    pipeline->started_ns = pipeline_now_ns(pipeline);
    for (u32 i = 0; i < program->table_count; i++) pipeline->tables[i].key_words = program->key_words[i];
    return pipeline;
}

EXPORT void mp_pipeline_free(struct pipeline *pipeline) {
    for (u32 i = 0; i < pipeline->program->table_count; i++) table_clear(&pipeline->tables[i]);
    for (u32 i = 0; i < GROUP_COUNT; i++) free(pipeline->groups[i]);
    void *parts[] = {pipeline->tables,  pipeline->registers, pipeline->counters,   pipeline->meters,
                     pipeline->digests, pipeline->groups,    pipeline->hash_input, pipeline->fields};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) free(parts[i]);
    free(pipeline);
}

static struct counter *find_counter(struct pipeline *pipeline, i64 table, u32 cell) {
    if (table < 0) return &pipeline->counters[cell];
    struct entry *entry = pipeline->tables[table].by_handle[cell];
    return entry ? &entry->counter : NULL;
}

EXPORT void mp_counters_read(struct pipeline *pipeline, i64 table, u32 first, u32 count, struct counter *out) {
    pthread_mutex_lock(pipeline->lock);
    for (u32 i = 0; i < count; i++) {
        struct counter *counter = find_counter(pipeline, table, first + i);
        out[i] = counter ? *counter : (struct counter){0};
    }
    pthread_mutex_unlock(pipeline->lock);
}

EXPORT void mp_counter_write(struct pipeline *pipeline, i64 table, u32 cell, i64 bytes, i64 packets) {
    pthread_mutex_lock(pipeline->lock);
    *find_counter(pipeline, table, cell) = (struct counter){bytes, packets};
    pthread_mutex_unlock(pipeline->lock);
}

static struct bucket full_bucket(u64 rate, u32 burst) { return (struct bucket){rate / 1e6, burst, burst, 0}; }

EXPORT void mp_meter_write(struct pipeline *pipeline, i64 table, u32 cell, u32 configured, i64 committed_rate,
                           i64 committed_burst, i64 peak_rate, i64 peak_burst) {
    struct entry *entry = table < 0 ? NULL : pipeline->tables[table].by_handle[cell];
    pthread_mutex_lock(pipeline->lock);
    if (entry && !entry->meter) entry->meter = zeroed(1, sizeof(struct meter));
    struct meter *meter = entry ? entry->meter : &pipeline->meters[cell];
    *meter = (struct meter){configured, full_bucket(committed_rate, committed_burst), full_bucket(peak_rate, peak_burst)};
    pthread_mutex_unlock(pipeline->lock);
}

/* `pairs` holds a port and an instance for each replica. */
EXPORT void mp_group_write(struct pipeline *pipeline, u32 group, const void *pairs, u32 count) {
    struct replicas *old = pipeline->groups[group], *new = zeroed(1, sizeof *new + count * 8);
    new->count = count;
    memcpy(new->replica, pairs, count * 8);
    pthread_mutex_lock(pipeline->lock);
    pipeline->groups[group] = new;
    pthread_mutex_unlock(pipeline->lock);
    free(old);
}

EXPORT void mp_digest_set_mode(struct pipeline *pipeline, u32 index, u32 mode) {
    pthread_mutex_lock(pipeline->lock);
    memset(&pipeline->digests[index], 0, sizeof(struct digest));
    pipeline->digests[index].mode = mode;
    pthread_mutex_unlock(pipeline->lock);
}

EXPORT void mp_digest_forget(struct pipeline *pipeline, u32 index, const void *sample, u32 size) {
    u64 words[MAX_DIGEST_WORDS];
    memcpy(words, sample, size);
    u64 hash = sample_hash(words, size / 8);
    u64 *slot = &pipeline->digests[index].reported[hash % DIGEST_FILTER_SLOTS];
    pthread_mutex_lock(pipeline->lock);
    if (*slot == hash) *slot = 0;
    pthread_mutex_unlock(pipeline->lock);
}
