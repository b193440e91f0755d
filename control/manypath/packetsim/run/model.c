/* Whose event it is. */
#include "switches/switches.h"

static void arrive(struct worker *worker, u32 link, struct packet *packet) {
    struct world *world = worker->world;
    struct inlet inlet = world->inlets[link];
    tread(worker->footprint, &world->inlets[link]);
    if (RARELY(packet->origin.is_pause)) return link_hear_pause(worker, link, packet);
    if (RARELY(inlet.is_lossy) && link_loses(worker, link, packet)) return;
    if (is_host(world, inlet.node))
        host_receive(worker, inlet.node - world->settings.switch_count, packet);
    else switch_receive(worker, &world->devices[inlet.node], inlet.port, link, packet);
}

static void happen(struct worker *worker, struct event event) {
    if (event.kind == DEPARTURE) {
        struct link *link = worker->world->links[event.subject];
        struct origin origin;
        tread(worker->footprint, &worker->world->links[event.subject]);
        if (link_depart(worker, link, &origin) && link->host != NONE)
            host_sent(worker, link, origin);
    } else if (event.kind == WAKE) {
        transport.wake(worker, &worker->world->flows[event.subject], event.detail);
    } else if (event.kind == START_FLOW) {
        flow_start(worker, event.subject, event.detail);
    } else if (event.kind == CHECK_PAUSE) {
        link_check_pause(worker, worker->world->links[event.subject]);
    } else if (event.kind == END_TASK) {
        gates_end_task(worker, event.subject);
    } else if (event.kind == STOP_SENDING) {
        flow_stop_sending(worker, event.subject);
    } else {
        flow_end(worker, event.subject);
    }
}

static void run_errand(struct world *world, struct event event) {
    if (event.kind == SIGNAL) gates_signal_remote(world, event.subject, event.time);
    else set_timer_of(world, node_of_host(world, world->flows[event.subject].dst), event);
}

const struct model model = {arrive, happen, links_catch_up, link_hear_of_crowd, run_errand};
