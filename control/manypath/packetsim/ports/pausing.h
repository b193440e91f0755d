/* Priority flow control (IEEE 802.1Qbb): a switch pauses the link on which too much came in.
 *
 * A waiting frame is charged to the port and the priority by which it arrived: first to that one's
 * reserve, then to the shared buffer, and then to its headroom, which is for what is still on its
 * way when the pause is sent. A pause lasts until it is lifted, as one that is kept renewed does.
 */
#pragma once
#include "transmitter.h"

#define RESERVE_BYTES 4096
#define RESUME_OFFSET_BYTES 3072
#define PAUSE_FRAME_BYTES 60
#define PAUSE_TIMES_AT 18
#define MOST_GROWTH 63

INLINE i64 shared_part(i64 held_bytes) { return MAX(held_bytes - RESERVE_BYTES, 0); }

INLINE void note_crossing(const struct worker *worker, struct packet *packet, u32 priority) {
    if (!worker->world->settings.is_lossless) return;
    packet->origin.was_urgent = priority == 1;
    packet->origin.is_charged = false;
    packet->origin.growth = 0;
}

/* It gives the state of every priority, and waits only for the frame that is being sent. */
static __attribute__((noinline, unused)) void send_pause(struct worker *worker, struct link *link,
                                                         u8 depth) {
    if (link->is_down) return;
    static const u8 start[PAUSE_TIMES_AT] = {0x01,        0x80, 0xC2, 0, 0, 1, 0x02,
                                             [12] = 0x88, 0x08, 1,    1, 0, 3};
    struct origin origin = {.flow = NONE, .subflow = depth, .is_pause = true};
    struct packet *packet = packet_blank(&worker->pool, origin);
    packet->size = packet->stored = PAUSE_FRAME_BYTES;
    memcpy(memset(packet->data, 0, PAUSE_FRAME_BYTES), start, sizeof start);
    for (u32 priority = 0; priority < PRIORITIES; priority++)
        if (port_of(worker->world, link)->pausing >> priority & 1)
            memset(packet->data + PAUSE_TIMES_AT + 2 * priority, 0xFF, 2);
    worker->totals.frames_made++;
    serialise(worker, link, (struct waiting_frame){packet, PAUSE_FRAME_BYTES},
              MAX(now(worker), link->busy_until));
}

/* Without a shared buffer, the size of a queue is what each port may hold. */
INLINE bool is_within_share(const struct shared_buffer *buffer, const struct link *in, i64 bytes) {
    return bytes <= (buffer->alpha ? buffer->alpha * buffer->free_bytes : in->buffer_bytes);
}

static inline void resume_if_clear(struct worker *worker, struct link *in, u32 priority) {
    struct port *port = port_of(worker->world, in);
    struct shared_buffer *buffer = port->buffer;
    if (!(port->pausing >> priority & 1) || port->accounts[priority].headroom_bytes) return;
    i64 shared = shared_part(port->accounts[priority].held_bytes);
    if (!shared || is_within_share(buffer, in, shared + RESUME_OFFSET_BYTES)) {
        port->pausing &= ~(1 << priority);
        send_pause(worker, in, 0);
    } else if (buffer->alpha) {
        buffer->resumes_at =
            MIN(buffer->resumes_at, (i64)((shared + RESUME_OFFSET_BYTES) / buffer->alpha));
    }
}

/* For a frame that will wait at `link`. Returns whether there is room. */
INLINE bool charge(struct worker *worker, struct link *link, struct packet *packet,
                   u32 arrived_on) {
    struct link *in = worker->world->links[arrived_on ^ 1];
    struct port *port = port_of(worker->world, in);
    struct origin *origin = &packet->origin;
    struct account *account = &port->accounts[origin->was_urgent];
    struct shared_buffer *buffer = port->buffer;
    u32 size = packet->size - origin->growth;
    i64 shared = shared_part(account->held_bytes + size),
        more = shared - shared_part(account->held_bytes);
    tread(worker->footprint, port);
    tread(worker->footprint, buffer);
    origin->is_charged = true;
    origin->ingress = in - link;
    if (!account->headroom_bytes &&
        (!more || (more <= buffer->free_bytes && is_within_share(buffer, in, shared)))) {
        account->held_bytes += size;
        buffer->free_bytes -= more;
        return true;
    }
    if (!(port->pausing >> origin->was_urgent & 1)) {
        port->pausing |= 1 << origin->was_urgent;
        port->lost_bytes = 0;
        worker->totals.pauses++;
        send_pause(worker, in, MIN(port_of(worker->world, link)->depth + 1, UINT8_MAX));
    }
    port->needed_headroom =
        MAX(port->needed_headroom, account->headroom_bytes + port->lost_bytes + size);
    bool fits = account->headroom_bytes + size <= port->most_headroom;
    *(fits ? &account->headroom_bytes : &port->lost_bytes) += size;
    port->overflows += !fits;
    if (!fits) resume_if_clear(worker, in, origin->was_urgent); /* or nothing might ever lift it */
    return fits;
}

/* The frame has left `link`'s queue. The room that it frees may let other ports resume too. */
INLINE void discharge(struct worker *worker, struct link *link, struct origin origin, u32 size) {
    struct link *in = link + origin.ingress;
    struct port *port = port_of(worker->world, in);
    struct account *account = &port->accounts[origin.was_urgent];
    struct shared_buffer *buffer = port->buffer;
    u32 from_headroom = MIN(size - origin.growth, account->headroom_bytes);
    i64 before = shared_part(account->held_bytes);
    account->headroom_bytes -= from_headroom;
    account->held_bytes -= size - origin.growth - from_headroom;
    buffer->free_bytes += before - shared_part(account->held_bytes);
    if (RARELY(!link->waiting)) port_of(worker->world, link)->depth *= link->paused != 0;
    if (RARELY(port->pausing)) resume_if_clear(worker, in, origin.was_urgent);
    if (!RARELY(buffer->free_bytes >= buffer->resumes_at)) return;
    buffer->resumes_at = INT64_MAX;
    for (u32 i = 0; i < buffer->port_count * PRIORITIES; i++)
        resume_if_clear(worker, &buffer->links[i / PRIORITIES], i % PRIORITIES);
}
