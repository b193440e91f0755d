/* RoCE's hooks. The queue pairs are taken to be connected before a flow starts. */
#include "roce.h"

static void open_connection(struct worker *worker, const struct sending *start) {
    const struct transport_settings *settings = roce_settings(worker);
    struct sender *sender = zeroed(1, sizeof *sender + settings->pair_count * sizeof(struct pair));
    sender->sending = *start;
    sender->pair_count = settings->pair_count;
    sender->ps_per_byte = worker->world->hosts[start->flow->src].ps_per_byte;
    double frames =
        settings->round_trip / (worker->world->settings.frame_bytes * sender->ps_per_byte);
    sender->window_packets = MIN(ceil(frames) + 1, LONGEST_SPAN);
    for (u32 i = 0; i < sender->pair_count; i++)
        sender->pairs[i] = (struct pair){
            .number = i,
            .message = NONE,
            .timer_at = NEVER,
            .rate = {.current = 1,
                     .target = 1,
                     .changes_at = NEVER,
                     .cut_at = NEVER,
                     .raise_at = NEVER},
        };
    start->flow->sending = &sender->sending;
    send_what_fits(worker, sender);
}

INLINE struct sender *treading(struct worker *worker, struct sending *sending, u32 number) {
    struct sender *sender = (struct sender *)sending;
    if (!worker->footprint) return sender;
    const struct pair *pair = &sender->pairs[number];
    tread_lines(worker, sender, sizeof *sender);
    tread_lines(worker, pair, sizeof *pair);
    if (pair->ring) tread(worker->footprint, sent_at(pair, pair->next));
    return sender;
}

static void resume(struct worker *worker, struct sending *sending) {
    send_what_fits(worker, treading(worker, sending, 0));
}

static void stop(struct worker *worker, struct sending *sending) {
    sender_close(worker, (struct sender *)sending);
}

INLINE bool read_own(const struct worker *worker, const struct flow *flow,
                     const struct datagram *datagram, struct header *header) {
    return header_read(datagram, header) &&
           (u16)(header->pair - flow->src_port) < roce_settings(worker)->pair_count;
}

static bool hear_sender(struct worker *worker, struct flow *flow, const struct datagram *datagram,
                        struct origin origin) {
    struct header header;
    if (!read_own(worker, flow, datagram, &header)) return false;
    worker->totals.data_packets += header.payload > 0;
    if (RARELY(header.opcode == CLOSE)) receiver_free(flow);
    else if (!flow->is_closed)
        receiver_hear(worker, flow, &header, is_marked(datagram), origin.resent);
    else worker->totals.duplicates += header.payload && flow->delivered == flow->size;
    return true;
}

static bool hear_receiver(struct worker *worker, struct flow *flow, const struct datagram *datagram,
                          struct origin origin) {
    (void)origin;
    struct header header;
    if (!read_own(worker, flow, datagram, &header)) return false;
    if (RARELY(!flow->sending)) return true;
    u32 number = header.pair - flow->src_port;
    struct sender *sender = treading(worker, flow->sending, number);
    sender_hear(worker, sender, &sender->pairs[number], &header);
    return true;
}

static void wake(struct worker *worker, struct flow *flow, u16 detail) {
    if (!flow->sending) return;
    struct sender *sender = treading(worker, flow->sending, detail / 2);
    if (detail % 2) sender_check_timeout(worker, sender, &sender->pairs[detail / 2]);
    else send_what_fits(worker, sender);
}

static struct outlet *outlet_of(struct sending *sending, u32 subflow) {
    return &((struct sender *)sending)->pairs[subflow].outlet;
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
