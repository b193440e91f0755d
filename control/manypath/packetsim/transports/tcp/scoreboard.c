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

inline void board_clear_flags(struct scoreboard *board, struct segment *segment, u8 flags) {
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
    board_clear_flags(board, segment, RESENT);
    board->next_lost = MIN(board->next_lost, index);
    board->lost += !(segment->flags & LOST);
    segment->flags |= LOST;
}

void board_forget_losses(struct scoreboard *board) {
    for (u64 i = board->first; board->lost; i++)
        board_clear_flags(board, segment_at(board, i), LOST);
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
