/* RACK (RFC 8985): a segment is lost once one sent after it has arrived, and time enough for
 * reordering has passed. */
#include "tcp.h"

#define DUPLICATE_THRESHOLD 3
#define RECOVERIES_WITH_WIDER_WINDOW 16

/* Section 6.2, steps 2 and 3. */
void rack_delivered(struct sender *sender, u64 index, ps_t now) {
    struct rack *rack = &sender->rack;
    const struct segment *segment = segment_at(&sender->board, index);
    bool resent = segment->flags & EVER_RESENT;
    if (index >= rack->highest) rack->highest = index + 1;
    else if (!resent) rack->reordering_seen = true;
    ps_t rtt = now - segment->sent;
    if (resent && rtt < sender->rtt.least) return; /* it was the earlier copy that arrived */
    rack->rtt = rtt;
    if (segment->sent > rack->sent || (segment->sent == rack->sent && index > rack->index)) {
        rack->sent = segment->sent;
        rack->index = index;
    }
}

/* Step 4: each round trip with a needless retransmission widens the window. */
void rack_hear_duplicate(struct sender *sender) {
    struct rack *rack = &sender->rack;
    if (sender->unacked < rack->round_end) return;
    rack->round_end = sender->next;
    rack->steps += rack->steps < UINT8_MAX;
    rack->recoveries_left = RECOVERIES_WITH_WIDER_WINDOW;
}

void rack_end_recovery(struct rack *rack) {
    if (rack->recoveries_left && !--rack->recoveries_left) rack->steps = 1;
}

static ps_t reordering_window(const struct sender *sender) {
    bool impatient = sender->state >= RECOVERING || sender->board.sacked >= DUPLICATE_THRESHOLD;
    if (impatient && !sender->rack.reordering_seen) return 0;
    return MIN(sender->rack.steps * (sender->rtt.least / 4), sender->rtt.smoothed);
}

/* Returns whether the segment is lost. If it may yet turn out to be, the timer is set. */
static bool judge(struct sender *sender, u64 index, ps_t window, ps_t now) {
    const struct rack *rack = &sender->rack;
    ps_t sent = segment_at(&sender->board, index)->sent, deadline = sent + rack->rtt + window;
    if (sent > rack->sent || (sent == rack->sent && index >= rack->index)) return false;
    if (deadline > now) {
        sender->reorder_at = MIN(sender->reorder_at, deadline);
        return false;
    }
    board_mark_lost(&sender->board, index);
    return true;
}

/* Step 5. First transmissions and retransmissions each lie in the order of their sending, so each
 * search stops at the first segment that is not lost. Returns how many are. */
u32 rack_find_losses(struct sender *sender, ps_t now) {
    struct scoreboard *board = &sender->board;
    sender->reorder_at = NEVER;
    if (!board->sacked && board->first_resend == board->resend_count) return 0;
    ps_t window = reordering_window(sender);
    u32 count = 0;
    for (board->unjudged = MAX(board->unjudged, board->first); board->unjudged < board->end;
         board->unjudged++) {
        if (segment_at(board, board->unjudged)->flags & (SACKED | LOST | RESENT)) continue;
        if (!judge(sender, board->unjudged, window, now)) break;
        count++;
    }
    for (; board->first_resend < board->resend_count; board->first_resend++) {
        struct resend resend = board->resends[board->first_resend];
        const struct segment *segment = segment_at(board, resend.index);
        if (resend.index < board->first || !(segment->flags & RESENT) ||
            segment->sent != resend.sent)
            continue;
        if (!judge(sender, resend.index, window, now)) break;
        count++;
    }
    return count;
}
