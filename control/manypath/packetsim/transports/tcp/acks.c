/* What the sender makes of an ACK. */
#include <math.h>

#include "tcp.h"

/* RFC 2883: a first block below the ACK, or inside the second, reports a duplicate. */
static bool reports_duplicate(const struct header *header) {
    const u32(*sacks)[2] = header->sacks;
    if (!header->sack_count) return false;
    if ((int32_t)(sacks[0][0] - header->ack) < 0) return true;
    return header->sack_count > 1 && (int32_t)(sacks[0][0] - sacks[1][0]) >= 0 &&
           (int32_t)(sacks[0][1] - sacks[1][1]) <= 0;
}

static struct news read_ack(struct worker *worker, struct sender *sender,
                            const struct header *header) {
    struct news news = {.congested = header->flags & ECE, .duplicate = reports_duplicate(header)};
    board_ack(sender, widen(header->ack, sender->unacked), now(worker), &news);
    /* From the lowest block up, or an earlier one would look like reordering. */
    struct range blocks[MOST_SACKS];
    u32 count = 0;
    for (u32 i = news.duplicate; i < header->sack_count; i++) {
        struct range block = {widen(header->sacks[i][0], sender->unacked),
                              widen(header->sacks[i][1], sender->unacked)};
        u32 at = count++;
        for (; at && blocks[at - 1].start > block.start; at--) blocks[at] = blocks[at - 1];
        blocks[at] = block;
    }
    for (u32 i = 0; i < count; i++)
        board_sack(sender, blocks[i].start, blocks[i].end, now(worker), &news);
    if (!news.rtt && news.acked) news.rtt = (timestamp(worker) - header->echo + 1) * MICROSECOND;
    return news;
}

/* RFC 8985, section 7.4: a probe that repaired a loss costs the window what the loss would have. */
static void settle_tail_probe(struct socket *socket, const struct header *header,
                              const struct news *news) {
    struct sender *sender = &socket->sender;
    if (sender->unacked < sender->probe_end) return;
    if (sender->probe_was_resend && !news->duplicate) {
        if (sender->unacked > sender->probe_end && sender->state == OPEN) {
            begin_reduction(socket, REDUCING);
            end_reduction(sender);
        } else if (sender->unacked == sender->probe_end && (news->acked || header->sack_count)) {
            return;
        }
    }
    sender->probe_end = 0;
}

/* By DSACKs for every retransmission (RFC 3708), or by an ACK that an original caused (RFC 3522).
 */
static bool reduction_was_needless(struct sender *sender, const struct header *header,
                                   const struct news *news) {
    if (news->duplicate && sender->unexplained_resends &&
        widen(header->sacks[0][1], sender->unacked) > sender->undo_from &&
        !--sender->unexplained_resends)
        return true;
    if (!news->acked || sender->state < RECOVERING) return false;
    if (!sender->has_resent) return true;
    if ((int32_t)(header->echo - sender->first_resend_stamp) >= 0) return false;
    /* While other retransmissions are on their way, one of them may yet prove to be needed. */
    return sender->state == TIMED_OUT || !sender->board.resent ||
           sender->unacked >= sender->recovery_end;
}

static void grow(struct worker *worker, struct socket *socket, u32 delivered) {
    struct sender *sender = &socket->sender;
    bool slow_start = sender->cwnd < sender->ssthresh;
    if (!sender->window_was_full && !(slow_start && sender->cwnd < 2 * sender->most_outstanding))
        return;
    if (slow_start) {
        u32 step = MIN(delivered, sender->ssthresh - sender->cwnd);
        sender->cwnd += step;
        delivered -= step;
    }
    if (!delivered) return;
    double gain = socket->connection->control->gain(sender, delivered, now(worker));
    if (tcp_settings(worker)->coupled) gain = fmin(gain, delivered * linked_gain(socket));
    sender->credit += gain;
    u32 whole = sender->credit + 1e-9;
    sender->credit -= whole;
    sender->cwnd += whole;
}

/* Returns whether a reduction has just ended at its target, so that this ACK adds nothing. */
static bool change_state(struct worker *worker, struct socket *socket, const struct header *header,
                         struct news *news) {
    struct sender *sender = &socket->sender;
    if (news->duplicate) {
        /* An unneeded tail probe says nothing of reordering. */
        bool of_probe = sender->probe_end && header->sacks[0][1] == (u32)sender->probe_end;
        sender->rack.reordering_seen |= !of_probe && sender->state == RECOVERING;
        if (!of_probe) rack_hear_duplicate(sender);
    }
    if (sender->probe_end) settle_tail_probe(socket, header, news);
    sender->may_undo &= !news->congested;
    if (sender->may_undo && reduction_was_needless(sender, header, news)) {
        sender->rack.reordering_seen |= sender->state != TIMED_OUT && !news->duplicate;
        undo_reduction(sender);
    }
    /* After a mark, the receiver echoes until it has heard the first segment sent since. */
    bool ends = sender->state != OPEN &&
                sender->unacked >= sender->recovery_end + (sender->state == REDUCING);
    bool at_target = ends && sender->state != TIMED_OUT;
    if (ends) end_reduction(sender);
    news->newly_lost = rack_find_losses(sender, now(worker));
    recover_if_lost(socket);
    if (news->congested && sender->state == OPEN) begin_reduction(socket, REDUCING);
    return at_target;
}

void sender_hear(struct worker *worker, struct socket *socket, const struct header *header) {
    struct sender *sender = &socket->sender;
    const struct congestion_control *control = socket->connection->control;
    struct news news = read_ack(worker, sender, header);
    if (news.rtt) {
        note_round_trip(worker, sender, news.rtt);
        size_small_queue(sender);
        sender->backoff = 0;
    }
    if (control->hear) control->hear(sender, &news, now(worker));
    if (news.delivered)
        tell_policy(worker, socket, news.congested ? PATH_MARKED : PATH_CLEAR, news.delivered,
                    news.rtt);
    bool at_target = change_state(worker, socket, header, &news);

    if (sender->state == REDUCING || sender->state == RECOVERING) {
        if (news.delivered) reduce_in_proportion(sender, &news);
    } else if (!at_target && (news.acked || sender->rack.reordering_seen)) {
        grow(worker, socket, news.delivered);
    }

    if (news.acked)
        sender->timeout_at =
            outstanding(&sender->board) ? now(worker) + timeout_of(worker, sender) : NEVER;
    if (news.delivered) plan_tail_probe(worker, socket);
    wake_by(worker, socket, MIN(sender->timeout_at, sender->reorder_at));
}
