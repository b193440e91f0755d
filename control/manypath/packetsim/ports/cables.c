/* What Python does to the links, and reads of them. */
#include "link.h"

void link_note_if_unusual(struct link *link) { link->is_unusual = link->is_down || link->capture; }

static double pace_of_frame(const struct link *link) {
    return link->busy_until == link->earlier_until ? link->earlier_ps_per_byte : link->ps_per_byte;
}

static u64 unsent_bytes(const struct link *link, ps_t time) {
    return link->busy_until > time ? (link->busy_until - time) / pace_of_frame(link) : 0;
}

static bool is_on_another(void *link, u32 number) {
    return ((struct link *)link)->number != number;
}

/* All that is on its way is lost. */
void link_clear_wire(struct worker *worker, struct link *link) {
    u64 lost = sift_arrivals(worker->world, link->dst_group, is_on_another, link);
    link->drops += lost;
    worker->totals.link_drops += lost;
    link->sent_bytes -= unsent_bytes(link, now(worker));
    link->busy_until = link->last_arrival = 0;
}

/* The frame that is being sent keeps its pace. */
EXPORT void mp_link_set_rate(struct world *world, u32 number, double ps_per_byte) {
    struct link *link = world->links[number];
    struct worker *worker = enter(world, link->src);
    link_catch_up(worker, link);
    link->earlier_ps_per_byte = pace_of_frame(link);
    link->earlier_until = link->busy_until;
    link->ps_per_byte = ps_per_byte;
    leave(worker);
}

EXPORT void mp_link_set_loss(struct world *world, u32 number, double chance) {
    world->losses[number].chance = out_of_all_bits(chance);
    world->inlets[number].is_lossy = chance > 0;
}

EXPORT void mp_link_capture(struct world *world, u32 number, FILE *file) {
    world->links[number]->capture = file;
    link_note_if_unusual(world->links[number]);
}

struct link_reading {
    double sent_bytes, drops, queued_bytes;
    double frames; /* that wait, or are on the wire */
    double waited; /* bytes times picoseconds */
};

static void count_on_wire(const struct events *events, struct link_reading *readings) {
    for (u32 i = 0; i < events->count; i++)
        if (events->items[i].kind == ARRIVAL) readings[events->items[i].subject].frames++;
}

EXPORT void mp_links_read(struct world *world, struct link_reading *readings) {
    ps_t time = world->status.now;
    for (i64 i = 0; i < world->settings.link_count; i++) {
        const struct link *link = world->links[i];
        readings[i] = (struct link_reading){
            .sent_bytes = link->sent_bytes - unsent_bytes(link, time),
            .drops = link->drops + world->losses[i].drops,
            .queued_bytes = queued_bytes(link),
            .frames = link->waiting,
            .waited = link->waited + (i128)time * queued_bytes(link),
        };
    }
    for (i64 i = 0; i < world->settings.group_count; i++) {
        count_on_wire(&world->groups[i].inbox, readings);
        count_on_wire(&world->groups[i].soon, readings);
        count_on_wire(&world->groups[i].distant, readings);
    }
}
