/* A run's life, and its event loop. */
#include "foresight.h"
#include "tcp.h"

/* The loop returns after this many events, so that Python can show progress and hear Ctrl-C. */
#define EVENTS_PER_TURN 200000

EXPORT struct world *mp_world_new(const struct settings *settings) {
    struct world *world = zeroed(1, sizeof *world);
    *world = (struct world){
        .settings = *settings,
        .agenda = agenda_new(settings->link_count),
        .links = zeroed_lines(settings->link_count, sizeof(struct link)),
        .devices = zeroed_lines(settings->switch_count, sizeof(struct device)),
        .hosts = zeroed(settings->host_count, sizeof(struct host)),
        .random_state = settings->seed,
        .next_waiting = zeroed(settings->flow_count, sizeof(u32)),
        .frame_in = zeroed_lines(MAX_FRAME_BYTES, 1),
    };
    pthread_mutex_init(&world->table_lock, NULL);
    for (i64 i = 0; i < settings->switch_count; i++)
        world->devices[i].port_up = zeroed(PORT_COUNT, 1);
    if (settings->link_count >= FORESIGHT_FROM_LINKS) {
        world->footprint_mask = FOOTPRINTS_PER_LEAF * world->agenda.leaves - 1;
        world->footprints = zeroed_lines(world->footprint_mask + 1, sizeof *world->footprints);
    }
    if (settings->host_shim)
        world->addresses = zeroed(settings->host_count * settings->host_count, sizeof(void *));
    return world;
}

EXPORT void mp_world_free(struct world *world) {
    const struct settings *settings = &world->settings;
    for (i64 i = 0; world->flows && i < settings->flow_count; i++)
        if (world->flows[i].connection) connection_free(world, world->flows[i].connection);
    for (i64 i = 0; i < settings->link_count; i++) link_empty(world, &world->links[i]);
    for (i64 i = 0; i < settings->switch_count; i++) {
        if (world->devices[i].pipeline) mp_pipeline_free(world->devices[i].pipeline);
        free(world->devices[i].links);
        free(world->devices[i].port_up);
    }
    for (i64 i = 0; world->addresses && i < settings->host_count * settings->host_count; i++)
        free(world->addresses[i]);
    pool_clear(&world->pool);
    pthread_mutex_destroy(&world->table_lock);
    void *parts[] = {world->status.outbox, world->timers.heap, world->hosts,
                     world->next_waiting,  world->routes,      world->addresses};
    void *aligned[] = {world->agenda.nodes, world->footprints, world->links,    world->devices,
                       world->fields,       world->frame_in,   world->frame_out};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) free(parts[i]);
    for (size_t i = 0; i < sizeof aligned / sizeof *aligned; i++) free_lines(aligned[i]);
    free(world);
}

void tell_python(struct world *world, enum message kind, u32 node, u32 source, const void *data,
                 u32 size) {
    struct status *status = &world->status;
    u32 heading[] = {kind, node, source, size};
    i64 end = status->outbox_bytes + sizeof heading + size;
    RESERVE(status->outbox, world->outbox_capacity, end);
    memcpy(status->outbox + status->outbox_bytes, heading, sizeof heading);
    if (size) memcpy(status->outbox + end - size, data, size);
    status->outbox_bytes = end;
}

static void run_timer(struct world *world, struct timer timer) {
    if (timer.kind == START_FLOW) flow_start(world, timer.flow);
    else if (timer.kind == STOP_FLOW) flow_stop(world, timer.flow);
    else if (world->flows[timer.flow].connection)
        socket_wake(world, &world->flows[timer.flow].connection->sockets[timer.subflow]);
}

/* Handles the events before `until`. Returns whether the clock got there: it stops sooner when
 * there is a message for Python, when the last flow ends, and every so often. */
EXPORT u32 mp_world_run(struct world *world, ps_t until) {
    struct status *status = &world->status;
    i64 least_flows = status->flows_left > 0;
    bool reached = false;
    for (u32 turn = 0;
         turn < EVENTS_PER_TURN && !status->outbox_bytes && status->flows_left >= least_flows;
         turn++) {
        ps_t link_time = world->agenda.nodes[1].time, timer_time = timers_next(&world->timers);
        ps_t start_time = world->starts < world->starts_end ? world->starts->time : NEVER;
        ps_t next = MIN(link_time, MIN(timer_time, start_time));
        reached = next >= until;
        status->now = reached ? MAX(until, status->now) : next;
        if (reached) break;
        if (next == link_time) link_step(world, world->agenda.nodes[1]);
        else if (next == timer_time) run_timer(world, timers_take(&world->timers));
        else flow_start(world, world->starts++->flow);
    }
    world->now_ns = status->now / 1000;
    return reached;
}
