/* The sender's timers: retransmission (RFC 6298), the tail-loss probe and RACK's own (RFC 8985). */
#include "tcp.h"

#define MOST_BACKOFF 30

static void probe_tail(struct worker *worker, struct socket *socket) {
    struct sender *sender = &socket->sender;
    sender->probe_at = NEVER;
    sender->timeout_at = now(worker) + timeout_of(worker, sender);
    if (sender->outlet.queued) return; /* the tail has not even left */
    worker->totals.tail_probes++;
    sender->probe_was_resend = !fits_own_window(worker, socket) || !send_new(worker, socket);
    if (sender->probe_was_resend) send_again(worker, socket, sender->board.end - 1);
    sender->probe_end = sender->next;
}

static void time_out(struct worker *worker, struct socket *socket) {
    struct sender *sender = &socket->sender;
    struct scoreboard *board = &sender->board;
    worker->totals.timeouts++;
    socket->connection->sending.flow->timeouts++;
    tell_policy(worker, socket, PATH_TIMED_OUT, 0, 0);
    sender->backoff += sender->backoff < MOST_BACKOFF;
    if (sender->phase != ESTABLISHED) return socket_connect(worker, socket);
    begin_reduction(socket, TIMED_OUT);
    /* Section 6.3: what was sent less than a round trip ago may still arrive. */
    for (u64 i = board->first; i < board->end; i++) {
        const struct segment *segment = segment_at(board, i);
        bool overdue = i == board->first || segment->sent + sender->rack.rtt <= now(worker);
        if (overdue && !(segment->flags & SACKED)) board_mark_lost(board, i);
    }
    sender->cwnd = in_flight(board) + 1;
    sender->reorder_at = NEVER;
    send_again(worker, socket, board->first);
    if (socket->connection->multipath) multipath_strand(socket);
}

static void sender_wake(struct worker *worker, struct socket *socket) {
    struct sender *sender = &socket->sender;
    if (sender->reorder_at <= now(worker)) {
        u8 before = sender->state;
        struct news news = {.delivered = 1, .newly_lost = rack_find_losses(sender, now(worker))};
        recover_if_lost(socket);
        if (sender->state != before) reduce_in_proportion(sender, &news);
    } else if (sender->probe_at <= now(worker)) {
        probe_tail(worker, socket);
    } else if (sender->timeout_at <= now(worker)) {
        time_out(worker, socket);
    } else {
        return;
    }
    send_what_fits(worker, socket->connection);
}

void socket_wake(struct worker *worker, struct socket *socket) {
    if (socket->wake_at != now(worker)) return;
    const struct sender *sender = &socket->sender;
    sender_wake(worker, socket);
    socket->wake_at = NEVER;
    wake_by(worker, socket, MIN(sender->reorder_at, MIN(sender->probe_at, sender->timeout_at)));
}
