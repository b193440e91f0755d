/* A network put together from Python's arrays, broken, and taken apart. */
#include "switches/switches.h"

struct link_plan {
    double ps_per_byte;
    ps_t delay;
    u32 src, src_port, dst, dst_port;
    u32 host, is_fair, buffer_bytes;
    struct marking marking;
    u32 headroom_bytes; /* for what comes in at its port */
};

/* For each switch, where buffers are shared or lossless. An `alpha` of 0 is for none that is
 * shared. */
struct buffer_plan {
    i64 bytes;
    double alpha;
};

/* A switch's links lie together by port, so that a port's number finds its link at once. */
static void lay_out_links(struct world *world, const struct link_plan *plans, bool has_buffers) {
    const struct settings *settings = &world->settings;
    size_t count = settings->host_count;
    for (const struct link_plan *plan = plans; plan < plans + settings->link_count; plan++) {
        if (is_host(world, plan->src)) continue;
        struct device *device = &world->devices[plan->src];
        device->port_count = MAX(device->port_count, plan->src_port + 1);
    }
    for (i64 i = 0; i < settings->switch_count; i++) count += world->devices[i].port_count;
    world->ports = zeroed_lines(has_buffers ? count : 0, sizeof *world->ports);
    struct link *next = world->link_memory = zeroed_lines(count, sizeof *next);
    for (i64 i = 0; i < settings->host_count; i++) world->hosts[i].uplink = next++;
    for (i64 i = 0; i < settings->switch_count; i++) {
        world->devices[i].links = next;
        world->devices[i].port_up = zeroed(PORT_COUNT, 1);
        next += world->devices[i].port_count;
    }
}

static void connect_link(struct world *world, u32 number, const struct link_plan *plan) {
    u32 src_group = world->group_of[plan->src], dst_group = world->group_of[plan->dst];
    bool of_host = is_host(world, plan->src);
    struct link *link = of_host ? world->hosts[plan->host].uplink
                                : &world->devices[plan->src].links[plan->src_port];
    *link = (struct link){
        .delay = plan->delay,
        .ps_per_byte = plan->ps_per_byte,
        .number = number,
        .dst_group = dst_group,
        .dst_owner = world->groups[dst_group].owner,
        .exists = true,
        .is_inner = src_group == dst_group,
        .is_prompt = src_group == dst_group || plan->host != NONE,
        .is_fair = plan->is_fair,
        .is_nics = !of_host && plan->host != NONE,
        .buffer_bytes = plan->buffer_bytes,
        .marking = plan->marking,
        .host = plan->host,
        .src = plan->src,
        .turns.first = NONE,
    };
    world->links[number] = link;
    world->inlets[number] =
        (struct inlet){plan->dst, plan->dst_port, world->groups[src_group].owner, false};
    if (of_host) world->hosts[plan->host].ps_per_byte = plan->ps_per_byte;
    else world->devices[plan->src].port_up[plan->src_port] = true;
}

static void give_buffers(struct world *world, const struct link_plan *links,
                         const struct buffer_plan *plans) {
    const struct settings *settings = &world->settings;
    world->buffers = zeroed_lines(settings->switch_count, sizeof *world->buffers);
    for (i64 i = 0; i < settings->switch_count; i++)
        world->buffers[i] =
            (struct shared_buffer){plans[i].bytes, INT64_MAX, plans[i].alpha,
                                   world->devices[i].links, world->devices[i].port_count};
    for (i64 i = 0; i < settings->link_count; i++) {
        struct link *link = world->links[i];
        if (is_host(world, link->src)) continue;
        link->is_prompt = true;
        link->shares_buffer = !settings->is_lossless;
        *port_of(world, link) =
            (struct port){&world->buffers[link->src], .most_headroom = links[i].headroom_bytes};
    }
}

/* Python keeps `for_transport`, `group_of` and `ips`. */
EXPORT struct world *mp_world_new(const struct settings *settings,
                                  const struct transport_settings *for_transport,
                                  const u32 *group_of, const u32 *shares,
                                  const struct link_plan *links, const u32 *ips,
                                  const struct buffer_plan *buffers) {
    struct world *world = world_new(settings, group_of, shares);
    world->transport = for_transport;
    world->links = zeroed_lines(settings->link_count, sizeof *world->links);
    world->inlets = zeroed_lines(settings->link_count, sizeof *world->inlets);
    world->losses = zeroed_lines(settings->link_count, sizeof *world->losses);
    world->devices = zeroed_lines(settings->switch_count, sizeof *world->devices);
    world->hosts = zeroed_lines(settings->host_count, sizeof *world->hosts);
    world->traffic = zeroed_lines(1, sizeof *world->traffic);
    world->traffic->watched = NONE;
    world->traffic->next_waiting = zeroed(settings->flow_count, sizeof(u32));
    if (settings->host_shim)
        world->traffic->addresses =
            zeroed(settings->host_count * settings->host_count, sizeof(void *));
    for (i64 i = 0; i < settings->host_count; i++)
        world->hosts[i] =
            (struct host){.ip = ips[i * settings->host_ips], .ips = &ips[i * settings->host_ips]};
    lay_out_links(world, links, buffers);
    for (i64 i = 0; i < settings->link_count; i++) connect_link(world, i, &links[i]);
    if (buffers) give_buffers(world, links, buffers);
    return world;
}

/* A link that goes down loses what it holds. */
EXPORT void mp_link_set_down(struct world *world, u32 number, u32 down) {
    struct link *link = world->links[number];
    struct worker *worker = enter(world, link->src);
    link_catch_up(worker, link);
    link->is_down = down;
    link_note_if_unusual(link);
    if (!is_host(world, link->src)) {
        struct device *device = &world->devices[link->src];
        device->port_up[link - device->links] = !down;
    }
    while (down && link->waiting) {
        struct packet *packet = link_take_waiting(worker, link);
        struct origin origin = packet->origin;
        link_drop(worker, link, packet, &worker->totals.link_drops);
        if (link->host != NONE) host_sent(worker, link, origin);
    }
    if (down) link_clear_wire(worker, link);
    /* The pauses that were on their way are lost, and those that hold now are made up for. */
    if (world->settings.is_lossless)
        link_set_paused(worker, link, down ? 0 : port_of(world, world->links[number ^ 1])->pausing);
    leave(worker);
}

static void free_traffic(struct world *world) {
    const struct settings *settings = &world->settings;
    struct traffic *traffic = world->traffic;
    for (i64 i = 0; world->flows && i < settings->flow_count; i++) {
        struct flow *flow = &world->flows[i];
        if (flow->sending) transport.free_sending(flow);
        if (flow->receiving) transport.free_receiving(flow);
        free(flow->route);
    }
    for (i64 i = 0; traffic->addresses && i < settings->host_count * settings->host_count; i++)
        free(traffic->addresses[i]);
    free(traffic->addresses);
    free(traffic->path_lists);
    for (i64 i = 0; traffic->host_states && i < settings->host_count; i++)
        free(traffic->host_states[i]);
    free(traffic->host_states);
    free(traffic->next_waiting);
}

EXPORT void mp_world_free(struct world *world) {
    const struct settings *settings = &world->settings;
    struct worker *worker = &world->workers[0];
    free_traffic(world);
    for (i64 i = 0; i < settings->link_count; i++)
        world->links[i]->is_down = true; /* no more pauses */
    for (i64 i = 0; i < settings->link_count; i++) {
        struct link *link = world->links[i];
        while (link->waiting) packet_free(&worker->pool, link_take_waiting(worker, link));
        free(link->lanes);
        for (u32 priority = 0; priority < QUEUES; priority++) free(link->queues[priority].ring);
    }
    for (u32 i = 0; i < settings->group_count; i++) sift_arrivals(world, i, NULL, NULL);
    watch_end(&world->traffic->watch);
    for (i64 i = 0; i < settings->switch_count; i++) {
        mp_switch_boot(world, i, NULL);
        free(world->devices[i].port_up);
    }
    for (i64 i = 0; i < settings->worker_count; i++) free(world->workers[i].switch_room);
    void *parts[] = {world->links, world->link_memory, world->inlets, world->losses, world->devices,
                     world->hosts, world->traffic,     world->ports,  world->buffers};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) free_lines(parts[i]);
    world_free(world);
}
