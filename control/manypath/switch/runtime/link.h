/* One direction of a cable: priority queues, a transmitter and a delay, in virtual time.
 * Every step is stamped with the time it was due, so running late costs no capacity. */
#pragma once
#include <stdio.h>

#include "ecn.h"
#include "switch.h"

#define NEVER INT64_MAX

struct queue {
    struct packet *head, *tail;
    u64 bytes, packets;
};

/* The links that have something to do: a binary heap on due_ns. */
struct agenda {
    struct link **heap;
    u32 size;
    i64 wall_clock_offset_ns;
};

struct link {
    struct agenda *agenda;
    struct device *device; /* where it ends: a port of a switch, or else an interface */
    u32 port;
    struct interface *interface;
    double ns_per_byte; /* 0 when unshaped */
    i64 delay_ns;
    u64 queue_bytes;
    struct marking marking;
    bool up;
    double loss;    /* the chance that a packet never arrives */
    u16 chances[3]; /* the state of erand48 */
    struct queue queues[PRIORITY_COUNT], in_flight;
    u64 queued_bytes, queued_packets, sent_bytes, dropped_packets;
    i64 busy_until_ns, due_ns;
    u32 sending_bytes, heap_position;
    FILE *capture_sent, *capture_received;
};

static inline void queue_push(struct queue *queue, struct packet *packet) {
    packet->next = NULL;
    *(queue->head ? &queue->tail->next : &queue->head) = packet;
    queue->tail = packet;
    queue->bytes += packet->size;
    queue->packets++;
}

static inline struct packet *queue_pop(struct queue *queue) {
    struct packet *packet = queue->head;
    queue->head = packet->next;
    queue->bytes -= packet->size;
    queue->packets--;
    return packet;
}

static inline i64 agenda_due_ns(const struct agenda *agenda) { return agenda->size ? agenda->heap[0]->due_ns : NEVER; }

void link_send(struct link *link, struct packet *packet, u32 priority, i64 now_ns);
/* Does what is due at link->due_ns, and returns the packet that arrived then, if one did. */
struct packet *link_step(struct link *link);
void link_flush(struct link *link, i64 now_ns);
struct backlog link_backlog(const struct link *link, u32 priority, i64 now_ns);
