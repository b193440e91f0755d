/* The data-plane thread: it moves every packet of every switch in the process. */
#include <malloc.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "interface.h"

#define ROUND_NS 100000 /* rounds start at least this far apart; the kernel's timer slack adds 50 us */
#define LATE_NS 5000000
#define STEPS_PER_ROUND 20000
#define MAX_INBOX_BYTES (16 << 20)
#define MAX_READY 256

struct network {
    pthread_mutex_t lock; /* held for a round */
    atomic_int waiting;   /* threads that want the lock; a busy mutex alone would starve them */
    atomic_bool stopping;
    pthread_t thread;
    int poller, doorbell;
    struct agenda agenda;
    struct link **links;
    struct interface **interfaces;
    FILE **captures;
    u32 link_count, interface_count, capture_count;
    pthread_mutex_t inbox_lock;
    struct queue inbox;
    u64 packets, late_packets;
};

#define APPEND(array, count, item) ((array) = checked(realloc(array, ((count) + 1) * sizeof *(array))), (array)[(count)++] = (item))

static void enter(struct network *network) {
    network->waiting++;
    pthread_mutex_lock(&network->lock);
    network->waiting--;
}

static void ring(struct network *network) { (void)!write(network->doorbell, &(u64){1}, 8); }

static void run_due(struct network *network, i64 until_ns) {
    struct agenda *agenda = &network->agenda;
    i64 real_ns = until_ns;
    for (u32 step = 1; step <= STEPS_PER_ROUND && agenda_due_ns(agenda) <= until_ns; step++) {
        if (step % 64 == 0) real_ns = clock_ns(CLOCK_MONOTONIC);
        struct link *link = agenda->heap[0];
        struct packet *packet = link_step(link);
        if (!packet) continue;
        network->packets++;
        network->late_packets += real_ns - packet->due_ns > LATE_NS;
        if (link->device) device_receive(link->device, link->port, packet, packet->due_ns);
        else interface_write(link->interface, packet);
        free(packet);
    }
}

static void empty_inbox(struct network *network, i64 now_ns) {
    u64 rings;
    (void)!read(network->doorbell, &rings, 8);
    pthread_mutex_lock(&network->inbox_lock);
    while (network->inbox.head) {
        struct packet *packet = queue_pop(&network->inbox);
        link_send(packet->link, packet, 0, now_ns);
    }
    pthread_mutex_unlock(&network->inbox_lock);
}

static void run_round(struct network *network, i64 now_ns) {
    struct epoll_event ready[MAX_READY];
    int count = epoll_wait(network->poller, ready, MAX_READY, 0);
    for (int i = 0; i < count; i++) {
        struct interface *interface = ready[i].data.ptr;
        if (!interface) empty_inbox(network, now_ns);
        else if (!interface_read(interface, now_ns)) epoll_ctl(network->poller, EPOLL_CTL_DEL, interface->descriptor, NULL);
    }
    run_due(network, clock_ns(CLOCK_MONOTONIC));
    for (u32 i = 0; i < network->interface_count; i++) offload_flush(network->interfaces[i]);
    for (u32 i = 0; i < network->capture_count; i++) fflush(network->captures[i]);
}

static struct timespec as_timespec(i64 time_ns) { return (struct timespec){time_ns / 1000000000, time_ns % 1000000000}; }

static void *run(void *argument) {
    struct network *network = argument;
    while (!network->stopping) {
        pthread_mutex_lock(&network->lock);
        i64 started_ns = clock_ns(CLOCK_MONOTONIC);
        run_round(network, started_ns);
        i64 due_ns = agenda_due_ns(&network->agenda);
        pthread_mutex_unlock(&network->lock);
        while (network->waiting) sched_yield();

        struct timespec pause = as_timespec(started_ns + ROUND_NS);
        if (clock_ns(CLOCK_MONOTONIC) < started_ns + ROUND_NS) clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &pause, NULL);
        i64 spare_ns = due_ns - clock_ns(CLOCK_MONOTONIC);
        if (spare_ns <= 0) continue;
        pause = as_timespec(spare_ns);
        ppoll(&(struct pollfd){network->poller, POLLIN, 0}, 1, due_ns == NEVER ? NULL : &pause, NULL);
    }
    return NULL;
}

static void watch(struct network *network, int descriptor, struct interface *interface) {
    epoll_ctl(network->poller, EPOLL_CTL_ADD, descriptor, &(struct epoll_event){EPOLLIN, {.ptr = interface}});
}

/* The network owns both descriptors: an epoll instance and a non-blocking eventfd. */
EXPORT struct network *mp_network_new(i64 poller, i64 doorbell) {
    struct network *network = zeroed(1, sizeof *network);
    pthread_mutex_init(&network->lock, NULL);
    pthread_mutex_init(&network->inbox_lock, NULL);
    network->poller = poller;
    network->doorbell = doorbell;
    network->agenda.wall_clock_offset_ns = clock_ns(CLOCK_REALTIME) - clock_ns(CLOCK_MONOTONIC);
    watch(network, doorbell, NULL);
#ifdef M_TRIM_THRESHOLD
    mallopt(M_TRIM_THRESHOLD, 32 << 20); /* or each round's packets would be paged in afresh */
#endif
    return network;
}

/* The functions from here to mp_network_start build the network, before its thread runs. */

EXPORT void mp_device_attach(struct device *device) {
    device->attached = true;
    memset(device->port_up, false, sizeof device->port_up);
}

EXPORT struct link *mp_link_new(struct network *network, double rate_bps, i64 delay_ns, i64 queue_bytes) {
    struct link *link = zeroed(1, sizeof *link);
    *link = (struct link){.agenda = &network->agenda, .ns_per_byte = rate_bps > 0 ? 8e9 / rate_bps : 0,
                          .delay_ns = delay_ns, .queue_bytes = queue_bytes, .up = true, .due_ns = NEVER};
    APPEND(network->links, network->link_count, link);
    network->agenda.heap = checked(realloc(network->agenda.heap, network->link_count * sizeof link));
    return link;
}

EXPORT void mp_link_set_marking(struct link *link, u32 from, u32 to, u32 counts_bytes, double chance) {
    link->marking = (struct marking){from, to, counts_bytes, chance};
}

EXPORT void mp_link_from_port(struct link *link, struct device *device, u32 port) {
    device->links[port] = link;
    device->port_up[port] = true;
}

EXPORT void mp_link_to_port(struct link *link, struct device *device, u32 port) {
    link->device = device;
    link->port = port;
}

EXPORT void mp_interface_new(struct network *network, i64 descriptor, u32 kind, struct link *outbound, struct link *inbound) {
    struct interface *interface = outbound->interface = zeroed(1, sizeof *interface);
    *interface = (struct interface){.descriptor = descriptor, .kind = kind, .inbound = inbound,
                                    .joined = zeroed(MAX_FRAME_BYTES, 1)};
    APPEND(network->interfaces, network->interface_count, interface);
    watch(network, descriptor, interface);
}

EXPORT FILE *mp_capture_new(struct network *network, i64 descriptor) {
    FILE *file = checked(fdopen(descriptor, "ab"));
    return APPEND(network->captures, network->capture_count, file);
}

EXPORT void mp_link_capture(struct link *link, FILE *sent, FILE *received) {
    link->capture_sent = sent;
    link->capture_received = received;
}

EXPORT u32 mp_network_start(struct network *network) {
    sigset_t all, before; /* signals are for Python's main thread */
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(&network->thread, NULL, run, network);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error;
}

EXPORT void mp_network_stop(struct network *network) {
    network->stopping = true;
    ring(network);
    pthread_join(network->thread, NULL);
}

EXPORT void mp_network_inject(struct network *network, struct link *link, const u8 *data, u32 size) {
    pthread_mutex_lock(&network->inbox_lock);
    if (!network->inbox.head) ring(network);
    if (network->inbox.bytes < MAX_INBOX_BYTES) {
        struct packet *packet = packet_copy(data, size);
        packet->link = link;
        queue_push(&network->inbox, packet);
    }
    pthread_mutex_unlock(&network->inbox_lock);
}

EXPORT void mp_link_set_up(struct network *network, struct link *link, u32 up) {
    enter(network);
    link->up = up;
    if (!up) link_flush(link, clock_ns(CLOCK_MONOTONIC));
    pthread_mutex_unlock(&network->lock);
}

/* From the next packet on. A rate of 0 is no limit. */
EXPORT void mp_link_degrade(struct network *network, struct link *link, double rate_bps, double loss) {
    enter(network);
    link->ns_per_byte = rate_bps > 0 ? 8e9 / rate_bps : 0;
    link->loss = loss;
    u64 seed = mix(mix(0, (uintptr_t)link), clock_ns(CLOCK_MONOTONIC));
    memcpy(link->chances, &seed, sizeof link->chances);
    pthread_mutex_unlock(&network->lock);
}

/* The thread's CPU time, packets, late packets and captures that failed to write; then for each
 * link, in the order they were made, its sent bytes, dropped packets and queued bytes. */
EXPORT void mp_network_stats(struct network *network, u64 *out) {
    clockid_t thread_clock;
    enter(network);
    i64 now_ns = clock_ns(CLOCK_MONOTONIC);
    *out++ = pthread_getcpuclockid(network->thread, &thread_clock) ? 0 : clock_ns(thread_clock);
    *out++ = network->packets;
    *out++ = network->late_packets;
    u64 *failed_captures = out++;
    for (u32 i = 0; i < network->capture_count; i++) *failed_captures += ferror(network->captures[i]) != 0;
    for (u32 i = 0; i < network->link_count; i++) {
        const struct link *link = network->links[i];
        *out++ = link->sent_bytes - (link->busy_until_ns > now_ns ? link->sending_bytes : 0);
        *out++ = link->dropped_packets;
        *out++ = link->queued_bytes;
    }
    pthread_mutex_unlock(&network->lock);
}
