/* The sprayed transport's hooks. There is no handshake: a connection opens with its data. */
#include "uet.h"

static void open_connection(struct worker *worker, const struct sending *start) {
    struct sender *sender = zeroed(1, sizeof *sender);
    sender->sending = *start;
    sender->wake_at = NEVER;
    sender->window.bytes_per_ps = 1 / worker->world->hosts[start->flow->src].ps_per_byte;
    note_least_round_trip(worker, &sender->window, uet_settings(worker)->round_trip);
    control_of(worker)->begin(worker, sender);
    start->flow->sending = &sender->sending;
    send_what_fits(worker, sender);
}

static void tread_sender(struct worker *worker, const struct sender *sender) {
    if (!worker->footprint) return;
    tread_lines(worker, sender, sizeof *sender);
    if (!sender->ring) return;
    tread_lines(worker, sent_at(sender, sender->first + 2), 4 * sizeof *sender->ring);
    tread(worker->footprint, sent_at(sender, sender->next + 2));
}

static void resume(struct worker *worker, struct sending *sending) {
    tread_sender(worker, (struct sender *)sending);
    send_what_fits(worker, (struct sender *)sending);
}

static void stop(struct worker *worker, struct sending *sending) {
    sender_close(worker, (struct sender *)sending);
}

static bool hear_sender(struct worker *worker, struct flow *flow, const struct datagram *datagram,
                        struct origin origin) {
    (void)origin;
    struct header header;
    if (!header_read(datagram, &header) || header.connection != flow->src_port) return false;
    bool has_payload = datagram->size > UET_BYTES;
    worker->totals.data_packets += has_payload;
    if (RARELY(header.kind == CLOSE)) receiver_free(flow);
    else if (!flow->is_closed) receiver_hear(worker, flow, datagram, &header);
    else worker->totals.duplicates += has_payload && flow->delivered == flow->size;
    return true;
}

static bool hear_receiver(struct worker *worker, struct flow *flow, const struct datagram *datagram,
                          struct origin origin) {
    (void)origin;
    struct header header;
    if (!header_read(datagram, &header) || header.connection != flow->src_port) return false;
    if (RARELY(!flow->sending)) return true;
    tread_sender(worker, (struct sender *)flow->sending);
    sender_hear(worker, (struct sender *)flow->sending, &header);
    return true;
}

static void wake(struct worker *worker, struct flow *flow, u16 detail) {
    (void)detail;
    if (flow->sending) sender_wake(worker, (struct sender *)flow->sending);
}

static struct outlet *outlet_of(struct sending *sending, u32 subflow) {
    (void)subflow;
    return &((struct sender *)sending)->outlet;
}

const struct transport transport = {
    .open = open_connection,
    .resume = resume,
    .abort = stop,
    .hear_sender = hear_sender,
    .hear_receiver = hear_receiver,
    .wake = wake,
    .outlet = outlet_of,
    .free_sending = sender_free,
    .free_receiving = receiver_free,
};
