#include "ecn.h"
#include "link.h"

/* An unshaped link has no queue to overflow; this keeps a forwarding loop from taking all memory. */
#define MAX_UNSHAPED_BYTES (16 << 20)

static void place(struct agenda *agenda, struct link *link, u32 position) {
    agenda->heap[position] = link;
    link->heap_position = position;
}

static void sift(struct agenda *agenda, struct link *link, u32 at) {
    for (; at && agenda->heap[(at - 1) / 2]->due_ns > link->due_ns; at = (at - 1) / 2)
        place(agenda, agenda->heap[(at - 1) / 2], at);
    for (u32 child; (child = 2 * at + 1) < agenda->size; at = child) {
        if (child + 1 < agenda->size && agenda->heap[child + 1]->due_ns < agenda->heap[child]->due_ns) child++;
        if (agenda->heap[child]->due_ns >= link->due_ns) break;
        place(agenda, agenda->heap[child], at);
    }
    place(agenda, link, at);
}

static void reschedule(struct link *link) {
    struct agenda *agenda = link->agenda;
    i64 was_ns = link->due_ns;
    link->due_ns = link->in_flight.head ? link->in_flight.head->due_ns : NEVER;
    if (link->queued_packets) link->due_ns = MIN(link->due_ns, link->busy_until_ns);
    if (link->due_ns == was_ns) return;
    if (was_ns == NEVER) {
        sift(agenda, link, agenda->size++);
    } else if (link->due_ns != NEVER) {
        sift(agenda, link, link->heap_position);
    } else if (agenda->heap[--agenda->size] != link) {
        sift(agenda, agenda->heap[agenda->size], link->heap_position);
    }
}

static void capture(const struct link *link, FILE *file, const struct packet *packet, i64 now_ns) {
    if (!file) return;
    i64 wall_ns = now_ns + link->agenda->wall_clock_offset_ns;
    u32 record[] = {wall_ns / 1000000000, wall_ns % 1000000000 / 1000, packet->size, packet->size};
    fwrite(record, sizeof record, 1, file);
    fwrite(packet->data, packet->size, 1, file);
}

static void serialise(struct link *link, struct packet *packet, i64 start_ns) {
    capture(link, link->capture_sent, packet, start_ns);
    link->busy_until_ns = start_ns + (i64)(packet->size * link->ns_per_byte + 0.5);
    link->sending_bytes = packet->size;
    link->sent_bytes += packet->size;
    packet->due_ns = link->busy_until_ns + link->delay_ns;
    queue_push(&link->in_flight, packet);
}

void link_send(struct link *link, struct packet *packet, u32 priority, i64 now_ns) {
    bool shaped = link->ns_per_byte > 0;
    bool idle = !shaped || (!link->queued_packets && link->busy_until_ns <= now_ns);
    bool full = shaped ? !idle && link->queues[priority].bytes + packet->size > link->queue_bytes
                       : link->in_flight.bytes > MAX_UNSHAPED_BYTES;
    if (full || !link->up || !packet->size) {
        link->dropped_packets++;
        free(packet);
        return;
    }
    if (idle) {
        serialise(link, packet, now_ns);
    } else {
        double chance = chance_of_mark(&link->marking, link->queues[priority].packets, link->queues[priority].bytes);
        if (chance && erand48(link->chances) < chance)
            mark_congestion(packet->data, packet->size, packet->size);
        queue_push(&link->queues[priority], packet);
        link->queued_bytes += packet->size;
        link->queued_packets++;
    }
    reschedule(link);
}

struct packet *link_step(struct link *link) {
    struct packet *arrived = NULL;
    if (link->in_flight.head && link->in_flight.head->due_ns == link->due_ns) {
        arrived = queue_pop(&link->in_flight);
        if (link->loss && erand48(link->chances) < link->loss) {
            link->dropped_packets++;
            free(arrived);
            arrived = NULL;
        } else {
            capture(link, link->capture_received, arrived, arrived->due_ns);
        }
    } else {
        u32 priority = PRIORITY_COUNT - 1;
        while (!link->queues[priority].head) priority--;
        struct packet *packet = queue_pop(&link->queues[priority]);
        link->queued_bytes -= packet->size;
        link->queued_packets--;
        serialise(link, packet, link->busy_until_ns);
    }
    reschedule(link);
    return arrived;
}

void link_flush(struct link *link, i64 now_ns) {
    for (u32 i = 0; i <= PRIORITY_COUNT; i++) {
        struct queue *queue = i < PRIORITY_COUNT ? &link->queues[i] : &link->in_flight;
        link->dropped_packets += queue->packets;
        while (queue->head) free(queue_pop(queue));
    }
    if (link->busy_until_ns > now_ns) link->sent_bytes -= link->sending_bytes;
    link->busy_until_ns = link->queued_bytes = link->queued_packets = 0;
    reschedule(link);
}

struct backlog link_backlog(const struct link *link, u32 priority, i64 now_ns) {
    if (link->busy_until_ns <= now_ns && !link->queued_packets) return (struct backlog){0};
    u64 bytes_ahead = 0;
    for (u32 i = priority; i < PRIORITY_COUNT; i++) bytes_ahead += link->queues[i].bytes;
    return (struct backlog){link->queues[priority].packets, link->busy_until_ns - now_ns + bytes_ahead * link->ns_per_byte};
}
