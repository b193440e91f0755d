/* The paths that one connection's packets take, and what becomes of them. It changes no result. */
#include "host.h"

/* In the order of FATES in trial.py. */
enum fate { LOST_ON_THE_WAY, ARRIVED, ARRIVED_MARKED, ARRIVED_TRIMMED };

EXPORT void mp_watch_begin(struct world *world, u32 row, double chance, u32 capacity) {
    world->traffic->watched = row;
    world->traffic->watch = (struct watch){.capacity = capacity,
                                           .chance = out_of_all_bits(chance),
                                           .trails = zeroed(capacity, sizeof(struct trail *))};
}

/* By lot, since every n-th packet could keep step with a policy's round. */
void watch_packet(struct worker *worker, struct packet *packet) {
    struct watch *watch = &worker->world->traffic->watch;
    if (mix(mix(0, ++watch->seen), 0) > watch->chance || watch->count == watch->capacity) return;
    if (!packet->origin.leaves_trail) {
        packet_begin_trail(packet, now(worker));
        packet->trail->names_route = false;
    }
    packet->trail->is_sample = true;
    watch->trails[watch->count++] = packet->trail;
}

void watch_arrival(const struct packet *packet, const struct datagram *datagram) {
    packet->trail->fate = !packet->origin.is_data ? ARRIVED_TRIMMED
                          : is_marked(datagram)   ? ARRIVED_MARKED
                                                  : ARRIVED;
}

struct sample {
    ps_t sent;
    u32 fate, hops;
    u32 links[MOST_HOPS];
};

/* Those that are no longer on their way. Returns how many. */
EXPORT u32 mp_watch_read(const struct world *world, struct sample *samples) {
    const struct watch *watch = &world->traffic->watch;
    u32 count = 0;
    for (u32 i = 0; i < watch->count; i++) {
        const struct trail *trail = watch->trails[i];
        if (!trail->is_over) continue;
        samples[count] = (struct sample){trail->sent, trail->fate, trail->hops, {0}};
        memcpy(samples[count++].links, trail->links, trail->hops * sizeof *trail->links);
    }
    return count;
}

void watch_end(struct watch *watch) {
    for (u32 i = 0; i < watch->count; i++) free(watch->trails[i]);
    free(watch->trails);
}
