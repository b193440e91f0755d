/* The sender's timers: retransmission (RFC 6298), the tail-loss probe and RACK's own (RFC 8985). */
#include "tcp.h"

#define LONGEST_TIMEOUT (120 * SECOND)
#define MOST_BACKOFF 30
#define PROBE_SLACK (2 * MILLISECOND)
/* Linux waits 1 s for a SYN's answer, which is five times its shortest timeout. */
#define FIRST_TIMEOUTS_PER_SHORTEST 5

/* As in Linux, the shortest timeout is a floor under the variation and not under the sum, and the
 * variation falls only once in a round trip. */
void note_round_trip(struct world *world, struct sender *sender, ps_t sample) {
    struct round_trip *rtt = &sender->rtt;
    ps_t floor = world->settings.min_rto, error = sample - rtt->smoothed;
    rtt->least = MIN(rtt->least, sample);
    if (!rtt->smoothed) {
        *rtt = (struct round_trip){sample, sample / 2,  floor, MAX(2 * sample, floor),
                                   sample, sender->next};
        return;
    }
    rtt->smoothed += error / 8;
    ps_t excess = llabs(error) - rtt->deviation;
    rtt->deviation +=
        error < 0 && excess > 0 ? excess / 32 : excess / 4; /* a sudden fall is no danger */
    rtt->round_deviation = MAX(rtt->round_deviation, 4 * rtt->deviation);
    rtt->variation = MAX(rtt->variation, rtt->round_deviation);
    if (sender->unacked <= rtt->round_end) return;
    rtt->variation -= (rtt->variation - rtt->round_deviation) / 4;
    rtt->round_deviation = floor;
    rtt->round_end = sender->next;
}

ps_t timeout_of(const struct world *world, const struct sender *sender) {
    ps_t timeout = sender->rtt.smoothed + sender->rtt.variation;
    if (!timeout) timeout = FIRST_TIMEOUTS_PER_SHORTEST * world->settings.min_rto;
    return timeout > LONGEST_TIMEOUT >> sender->backoff ? LONGEST_TIMEOUT
                                                        : timeout << sender->backoff;
}

void plan_tail_probe(struct world *world, struct socket *socket) {
    struct sender *sender = &socket->sender;
    u32 count = outstanding(&sender->board);
    sender->probe_at = NEVER;
    if (!count || sender->state >= RECOVERING || sender->board.sacked || sender->probe_end) return;
    /* A lone segment's ACK may be a delayed one. */
    ps_t slack = count == 1 ? world->settings.min_rto : short_timer(world, PROBE_SLACK);
    sender->probe_at = MIN(now(world) + 2 * sender->rtt.smoothed + slack, sender->timeout_at);
    wake_by(world, socket, sender->probe_at);
}

static void probe_tail(struct world *world, struct socket *socket) {
    struct sender *sender = &socket->sender;
    sender->probe_at = NEVER;
    sender->timeout_at = now(world) + timeout_of(world, sender);
    if (sender->queued) return; /* the tail has not even left */
    totals(world)->tail_probes++;
    sender->probe_was_resend = !send_new(world, socket);
    if (sender->probe_was_resend) send_again(world, socket, sender->board.end - 1);
    sender->probe_end = sender->next;
}

static void time_out(struct world *world, struct socket *socket) {
    struct sender *sender = &socket->sender;
    struct scoreboard *board = &sender->board;
    totals(world)->timeouts++;
    socket->connection->flow->timeouts++;
    sender->backoff += sender->backoff < MOST_BACKOFF;
    if (sender->phase != ESTABLISHED) return socket_connect(world, socket);
    begin_reduction(socket, TIMED_OUT);
    /* Section 6.3: what was sent less than a round trip ago may still arrive. */
    for (u64 i = board->first; i < board->end; i++) {
        const struct segment *segment = segment_at(board, i);
        bool overdue = i == board->first || segment->sent + sender->rack.rtt <= now(world);
        if (overdue && !(segment->flags & SACKED)) board_mark_lost(board, i);
    }
    sender->cwnd = in_flight(board) + 1;
    sender->reorder_at = NEVER;
    send_again(world, socket, board->first);
    if (socket->connection->multipath) multipath_strand(socket);
}

void sender_wake(struct world *world, struct socket *socket) {
    struct sender *sender = &socket->sender;
    if (sender->reorder_at <= now(world)) {
        u8 before = sender->state;
        struct news news = {.delivered = 1, .newly_lost = rack_find_losses(sender, now(world))};
        recover_if_lost(socket);
        if (sender->state != before) reduce_in_proportion(sender, &news);
    } else if (sender->probe_at <= now(world)) {
        probe_tail(world, socket);
    } else if (sender->timeout_at <= now(world)) {
        time_out(world, socket);
    } else {
        return;
    }
    send_what_fits(world, socket->connection);
}
