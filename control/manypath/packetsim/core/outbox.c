/* What the workers have for Python: messages and totals. */
#include "world.h"

struct heading {
    ps_t time;
    u32 kind, node, source, size;
};

void tell_python(struct worker *worker, enum message kind, u32 node, u32 source, const void *data,
                 u32 size) {
    struct heading heading = {now(worker), kind, node, source, size};
    u32 end = worker->outbox_bytes + sizeof heading + size;
    RESERVE(worker->outbox, worker->outbox_capacity, end);
    memcpy(worker->outbox + worker->outbox_bytes, &heading, sizeof heading);
    if (size) memcpy(worker->outbox + end - size, data, size);
    worker->outbox_bytes = end;
}

/* A node's messages stay in their order. Python puts the nodes' in order of time. */
void gather_reports(struct world *world) {
    struct status *status = &world->status;
    for (i64 i = 0; i < world->settings.worker_count; i++) {
        struct worker *worker = &world->workers[i];
        i64 *sums = (i64 *)&status->totals, *parts = (i64 *)&worker->totals;
        for (size_t at = 0; at < sizeof(struct totals) / sizeof(i64); at++) sums[at] += parts[at];
        status->deepest_queue_bytes = MAX(status->deepest_queue_bytes, worker->deepest_queue_bytes);
        worker->totals = (struct totals){0};
        worker->deepest_queue_bytes = 0;
        if (!worker->outbox_bytes) continue;
        RESERVE(status->outbox, world->outbox_capacity,
                status->outbox_bytes + worker->outbox_bytes);
        memcpy(status->outbox + status->outbox_bytes, worker->outbox, worker->outbox_bytes);
        status->outbox_bytes += worker->outbox_bytes;
        worker->outbox_bytes = 0;
    }
}
