/* A frame onto the wire. */
#pragma once
#include "link.h"

/* Not from the group's generator, whose order would depend on when the link is looked at. */
INLINE u64 bits_of_departure(const struct worker *worker, const struct link *link, ps_t start) {
    return mix(mix(worker->world->settings.seed, link->number), start);
}

INLINE void serialise(struct worker *worker, struct link *link, struct waiting_frame frame,
                      ps_t start) {
    ps_t sending = (ps_t)(frame.size * link->ps_per_byte + 0.5);
    link->busy_until = start + sending;
    link->sent_bytes += frame.size;
    ps_t time = link->busy_until + link->delay;
    if (link->jittery_frames) {
        link->jittery_frames--;
        time += scaled_below(bits_of_departure(worker, link, start), sending);
    }
    /* No two arrive at once, so a time and a link put all arrivals in order. */
    link->last_arrival = MAX(time, link->last_arrival + 1);
    if (RARELY(link->is_unusual) && link->capture)
        capture_frame(link->capture, frame.packet, start);
    struct event arrival = event_at(link->last_arrival, ARRIVAL, link->number, 0);
    arrival.packet = frame.packet;
    if (RARELY(link->is_inner)) set_soon(worker, arrival);
    else send_to_group(worker, link->dst_group, link->dst_owner, arrival);
}
