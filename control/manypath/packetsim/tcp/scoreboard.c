/* What the sender knows of each segment in flight (RFC 6675). Every step takes constant time on
 * average, however large the window. */
#include "tcp.h"

#define FIRST_RING_SIZE 16

struct segment *board_add(struct scoreboard *board) {
    if (RARELY(!board->ring || outstanding(board) > board->mask)) {
        struct scoreboard old = *board;
        board->mask = old.ring ? 2 * old.mask + 1 : FIRST_RING_SIZE - 1;
        board->ring = checked(malloc((board->mask + 1ULL) * sizeof *board->ring));
        for (u64 i = old.first; i < old.end; i++) *segment_at(board, i) = *segment_at(&old, i);
        free(old.ring);
    }
    return segment_at(board, board->end++);
}

static void clear_flags(struct scoreboard *board, struct segment *segment, u8 flags) {
    u8 cleared = segment->flags & flags;
    board->sacked -= (cleared & SACKED) != 0;
    board->lost -= (cleared & LOST) != 0;
    board->resent -= (cleared & RESENT) != 0;
    segment->flags &= ~flags;
}

void board_note_resend(struct scoreboard *board, u64 index, ps_t now) {
    struct segment *segment = segment_at(board, index);
    board->resent += !(segment->flags & RESENT);
    segment->flags |= RESENT | EVER_RESENT;
    if (board->resend_count == board->resend_capacity &&
        board->first_resend > board->resend_count / 2) {
        board->resend_count -= board->first_resend;
        memmove(board->resends, board->resends + board->first_resend,
                board->resend_count * sizeof *board->resends);
        board->first_resend = 0;
    }
    RESERVE(board->resends, board->resend_capacity, board->resend_count + 1);
    board->resends[board->resend_count++] = (struct resend){index, now};
}

void board_mark_lost(struct scoreboard *board, u64 index) {
    struct segment *segment = segment_at(board, index);
    clear_flags(board, segment, RESENT);
    board->next_lost = MIN(board->next_lost, index);
    board->lost += !(segment->flags & LOST);
    segment->flags |= LOST;
}

void board_forget_losses(struct scoreboard *board) {
    for (u64 i = board->first; board->lost; i++) clear_flags(board, segment_at(board, i), LOST);
    board->unjudged = board->first;
}

/* Moves `next_lost` to the first segment that waits to be resent, and returns whether one does. */
bool board_find_lost(struct scoreboard *board) {
    for (u64 i = MAX(board->next_lost, board->first); i < board->end; i++) {
        if ((segment_at(board, i)->flags & (LOST | RESENT)) != LOST) continue;
        board->next_lost = i;
        return true;
    }
    board->next_lost = UINT64_MAX;
    return false;
}

static void note_delivery(struct sender *sender, u64 index, ps_t now, struct news *news) {
    const struct segment *segment = segment_at(&sender->board, index);
    /* Karn's rule, and the oldest segment, so that a delayed ACK's wait counts (RFC 6298). */
    if (!news->delivered++ && !(segment->flags & EVER_RESENT)) news->rtt = now - segment->sent;
    rack_delivered(sender, index, now);
}

void board_ack(struct sender *sender, u64 ack, ps_t now, struct news *news) {
    struct scoreboard *board = &sender->board;
    for (; board->first < board->end; board->first++, news->acked++) {
        struct segment *segment = segment_at(board, board->first);
        if (segment_end(segment) > ack) break;
        if (!(segment->flags & SACKED)) note_delivery(sender, board->first, now, news);
        if (segment->flags) clear_flags(board, segment, SACKED | LOST | RESENT);
        sender->unacked = segment_end(segment);
    }
}

/* The first segment from `index` on that is not SACKed. It shortens the way for the next search. */
static u64 skip_sacked(struct scoreboard *board, u64 index) {
    u64 found = index;
    while (found < board->end && segment_at(board, found)->flags & SACKED)
        found += segment_at(board, found)->skip;
    while (index < found) {
        struct segment *segment = segment_at(board, index);
        u64 next = index + segment->skip;
        segment->skip = found - index;
        index = next;
    }
    return found;
}

void board_sack(struct sender *sender, u64 start, u64 end, ps_t now, struct news *news) {
    struct scoreboard *board = &sender->board;
    if (end <= sender->unacked || end > sender->next) return;
    /* No segment is longer than TCP_MSS, so this is never past the one that is sought. */
    u64 index = board->first;
    while (index < board->end && segment_at(board, index)->seq < start)
        index += MAX((start - segment_at(board, index)->seq) / TCP_MSS, 1);
    for (index = skip_sacked(board, index); index < board->end; index = skip_sacked(board, index)) {
        struct segment *segment = segment_at(board, index);
        if (segment_end(segment) > end) break;
        note_delivery(sender, index, now, news);
        clear_flags(board, segment, LOST | RESENT);
        segment->flags |= SACKED;
        segment->skip = 1;
        board->sacked++;
    }
}
