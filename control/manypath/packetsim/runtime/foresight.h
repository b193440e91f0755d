/* Fetching from memory what the coming events will need. It changes no result.
 *
 * A thousand hosts' links, packets and tables fit no cache, and one packet would wait for some
 * twenty misses in a row. The agenda shows roughly which events come next, and each event leaves a
 * footprint for the next one of its flow on its link. */
#pragma once
#include "world.h"

#define FORESIGHT_FROM_LINKS 512
#define FOOTPRINTS_PER_LEAF 16
#define FAR_EVENTS 32
#define NEAR_EVENTS 4

INLINE struct event event_of(const struct world *world, const struct link *link, ps_t time,
                             u32 flow) {
    u32 number = link - world->links;
    return (struct event){time,
                          {{number, (flow * 0x9E3779B1u >> 12 ^ number * FOOTPRINTS_PER_LEAF) &
                                        world->footprint_mask}}};
}

INLINE void fetch_lines(const void *start, size_t bytes) {
    for (size_t at = 0; at < bytes; at += CACHE_LINE) __builtin_prefetch((const u8 *)start + at);
}

/* Each step reads only what the step before has fetched. */
INLINE void look_ahead(const struct world *world, u32 after_link) {
    const struct agenda *agenda = &world->agenda;
    struct event far = agenda_first_near(agenda, after_link, FAR_EVENTS);
    fetch_lines(&world->links[far.link], 2 * CACHE_LINE);
    fetch_lines(world->footprints[far.footprint], sizeof *world->footprints);
    for (u32 node = agenda->leaves + far.link, i = 0; i < 4; node /= 2, i++)
        __builtin_prefetch(&agenda->nodes[node]);

    struct event near = agenda_first_near(agenda, after_link, NEAR_EVENTS);
    const struct link *link = &world->links[near.link];
    if (link->on_wire.head) fetch_lines(link->on_wire.head, sizeof(struct packet));
    if (link->waiting) {
        __builtin_prefetch(link->queues[0].packets.head);
        __builtin_prefetch(link->on_wire.tail);
    }
    for (u32 i = 0; i < FOOTPRINT_PLACES; i++)
        __builtin_prefetch(world->footprints[near.footprint][i]);
    if (!is_host(world, link->dst)) __builtin_prefetch(&world->devices[link->dst]);

    link = &world->links[agenda->nodes[1].link];
    if (link->on_wire.head) __builtin_prefetch(link->on_wire.head->next);
    if (!is_host(world, link->dst)) fetch_lines(world->devices[link->dst].pipeline, 2 * CACHE_LINE);
}

INLINE void tread_lines(struct footprint *footprint, const void *start, size_t bytes) {
    if (!footprint->places) return;
    for (size_t at = 0; at < bytes; at += CACHE_LINE) tread(footprint, (const u8 *)start + at);
}
