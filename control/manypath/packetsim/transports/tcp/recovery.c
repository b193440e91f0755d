/* Reducing the window after a loss or a mark, in proportion (RFC 6937), and taking it back. */
#include "tcp.h"

void begin_reduction(struct socket *socket, enum congestion_state cause) {
    struct sender *sender = &socket->sender;
    /* One window of data is cut for once. A timeout in a recovery still starts from one segment. */
    if (sender->state == OPEN) {
        sender->cwnd_before = sender->cwnd;
        sender->ssthresh_before = sender->ssthresh;
        sender->ssthresh = MAX(socket->connection->control->threshold_after(sender, cause), 2);
        sender->delivered_since = sender->sent_since = sender->unexplained_resends = 0;
        sender->may_undo = cause != REDUCING;
        sender->has_resent = false;
        sender->undo_from = sender->unacked;
    }
    if (sender->state == OPEN || cause == TIMED_OUT) sender->recovery_end = sender->next;
    sender->state = cause;
    sender->owes_cwr = true;
    sender->credit = 0;
    sender->probe_end = 0;
    if (cause != REDUCING) sender->probe_at = NEVER;
}

void recover_if_lost(struct socket *socket) {
    if (socket->sender.board.lost && socket->sender.state < RECOVERING)
        begin_reduction(socket, RECOVERING);
}

void end_reduction(struct sender *sender) {
    if (sender->state != TIMED_OUT) sender->cwnd = sender->ssthresh;
    if (sender->state != REDUCING) rack_end_recovery(&sender->rack);
    sender->state = OPEN;
}

/* Nothing had been lost after all (RFC 4015). */
void undo_reduction(struct sender *sender) {
    sender->cwnd = MAX(sender->cwnd, sender->cwnd_before);
    sender->ssthresh = MAX(sender->ssthresh, sender->ssthresh_before);
    sender->may_undo = false;
    if (sender->state >= RECOVERING) board_forget_losses(&sender->board);
    sender->state = OPEN;
}

void reduce_in_proportion(struct sender *sender, const struct news *news) {
    i64 flying = in_flight(&sender->board), allowed;
    sender->delivered_since += news->delivered;
    if (flying > sender->ssthresh) {
        u64 share = (u64)sender->delivered_since * sender->ssthresh + sender->cwnd_before - 1;
        allowed = (i64)(share / sender->cwnd_before) - sender->sent_since;
    } else {
        /* Below the target it climbs back, and as in slow start only while the repair goes well. */
        allowed = MAX((i64)sender->delivered_since - sender->sent_since, (i64)news->delivered);
        allowed = MIN(allowed + (news->acked && !news->newly_lost), sender->ssthresh - flying);
    }
    sender->cwnd = MAX(flying + MAX(allowed, (i64)!sender->sent_since), 1);
}
